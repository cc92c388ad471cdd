-- Copies the backups off site every night, with rclone or restic.
--
-- 1. Choose the tool and the destination below, and set that tool up as the daemon's user:
--    `rclone config`, or `restic init` with its password in the file named below.
-- 2. Allow it in retrohost.toml:   [scripts]
--                                  exec = ["rclone"]
-- 3. Try it:   retrohost lua off-site.lua now
--
-- rclone stores each snapshot in full, as plain files. restic stores what they share only once.
-- Neither removes anything at the destination.

local rh = require "retrohost"

---@type "rclone"|"restic"
local TOOL = "rclone"
local DESTINATION = "offsite:retrohost"
local RESTIC_PASSWORD_FILE = "/etc/retrohost/restic-password"
local WHEN = "30 4 * * *"

local function copy()
  local folder = rh.backup.folder()
  -- .retrohost holds only indexes and unfinished work.
  ---@type table<string, retrohost.Command>
  local commands = {
    rclone = { "rclone", "copy", "--exclude", "/.retrohost/**", folder, DESTINATION, timeout = "12h" },
    restic = {
      "restic", "backup", "--repo", DESTINATION, "--password-file", RESTIC_PASSWORD_FILE,
      "--exclude", folder .. "/.retrohost", folder, timeout = "12h",
    },
  }
  rh.exec(commands[TOOL])
  rh.log.info("copied the backups to", DESTINATION)
end

if ... == "now" then
  copy()
else
  rh.cron(WHEN, copy)
end
