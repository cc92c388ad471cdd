-- Takes a snapshot of the whole home every night: files, roots, configuration, scripts and plugins.
-- `retrohost backup recover` rebuilds a home from it. Once a week, it reads all backups back, since
-- rot shows in no other way. A job that was missed runs when retrohost next starts.
--
-- To survive the SD card, the backups need another disk. In retrohost.toml:
--   [backups]
--   folder = "/mnt/usb/backups"

local rh = require "retrohost"

---@type retrohost.Keep
local KEEP = { daily = 7, weekly = 8, monthly = 12 }

local function back_up()
  rh.backup.home { keep = KEEP }
end

local function verify()
  local damaged = rh.backup.verify().damaged
  if #damaged > 0 then
    error(("damaged files in the backups: %d; `retrohost backup verify` names them"):format(#damaged), 0)
  end
end

rh.cron("0 3 * * *", back_up)
rh.cron("0 4 * * SUN", verify)
