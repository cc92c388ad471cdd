-- Takes a snapshot of each disk when it goes into a drive, and whenever a machine has written to it
-- and then left it alone. Nothing is stored when nothing has changed.
--
-- Each disk has its own count under these rules, so a busy one never pushes out another's snapshots.

local rh = require "retrohost"

---@type retrohost.Keep
local KEEP = { last = 20, daily = 7, weekly = 8, monthly = 12 }

---@param e retrohost.Event
local function snapshot(e)
  rh.backup.create(e.session, { e.path }, { keep = KEEP })
end

rh.on("drive.idle", snapshot)

rh.on("drive.mounted", function(e)
  if not e.read_only then
    snapshot(e)
  end
end)
