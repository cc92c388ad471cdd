-- Takes a snapshot of each disk when it goes into a drive, when it arrives from a machine, a script
-- or the web page, and whenever a machine has written to it and then left it alone. Nothing is stored
-- when nothing has changed.
--
-- A floppy gets its snapshot at once. A large disk that is saved to often gets one at least every
-- hour, which spares the SD card; the history has every write in between.
--
-- Each disk has its own count under these rules, so a busy one never pushes out another's snapshots.

local rh = require "retrohost"

---@type retrohost.Keep
local KEEP = { last = 20, daily = 7, weekly = 8, monthly = 12 }

-- A file that arrives counts as a disk if its name ends in one of these.
local DISK_ENDINGS = " 2img 2mg adf adz do dsk gz hdf hdv img mcd nib po ps2 sdk shk v2d vmc woz "

---@param e retrohost.Event
local function snapshot(e)
  -- It may have been renamed or deleted since the event.
  if rh.fs.stat(e.path) then
    rh.backup.request(e.session or "files", { e.path }, { keep = KEEP })
  end
end

---@param e retrohost.Event
local function snapshot_if_disk(e)
  local ending = e.path and e.path:match("%.(%w+)$")
  if ending and DISK_ENDINGS:find(" " .. ending:lower() .. " ", 1, true) then
    snapshot(e)
  end
end

rh.on("drive.idle", snapshot)
rh.on("drive.mounted", snapshot)
rh.on("file.received", snapshot_if_disk)
rh.on("file.changed", snapshot_if_disk)
rh.on("file.renamed", snapshot_if_disk)
