-- Backs up an Amiga's hard disk every night: fetches what has changed, and takes a snapshot.
-- If the Amiga is switched off, it tries again every hour until it has got through. After two
-- weeks without an answer, `retrohost health` says so.
--
-- Set the session and the volumes below. To try it:   retrohost lua amiga-nightly.lua now

local rh = require "retrohost"

local SESSION = "amiga"
---Each volume, and the folder in the session's root that mirrors it.
---@type table<string, string>
local VOLUMES = { ["DH0:"] = "DH0" }
local WHEN = "0 3 * * *"
local RETRY = "1h"
local MAX_SILENT_DAYS = 14
---@type retrohost.Keep
local KEEP = { last = 7, daily = 14, weekly = 8, monthly = 12 }

---@return boolean answered
local function back_up()
  local session = rh.session(SESSION)
  ---@type string[]
  local failures = {}
  for volume, folder in pairs(VOLUMES) do
    -- What is deleted on the Amiga leaves the mirror, and stays in the older snapshots.
    local ok, result = pcall(session.call, session, "sync", volume, folder, { delete = true })
    if ok then
      rh.log.info("fetched", result.files, "files from", volume)
    elseif rh.error_kind(result) == "timeout" or rh.error_kind(result) == "disconnected" then
      rh.log.warn("no backup yet:", tostring(result))
      return false
    else
      failures[#failures + 1] = tostring(result)
    end
  end
  -- One unreadable file must not cost all the others their snapshot.
  rh.backup.request(SESSION, { session:status().root }, { keep = KEEP })
  if #failures > 0 then
    error(table.concat(failures, "\n"), 0)
  end
  return true
end

local function until_answered()
  rh.state.set("due", false)
  if back_up() then
    rh.state.set("silent_since", nil)
    return
  end
  rh.state.set("due", true)
  local since = rh.state.get("silent_since", os.time())
  rh.state.set("silent_since", since)
  -- An error shows in `retrohost health`, where a line in the log would go unseen.
  if os.time() - since > MAX_SILENT_DAYS * 24 * 3600 then
    local day = os.date("%Y-%m-%d", since)
    error(("the Amiga has not answered since %s; switch it on, and check the cable"):format(day), 0)
  end
end

if ... == "now" then
  assert(back_up(), "no backup was made")
else
  rh.cron(WHEN, until_answered)
  rh.every(RETRY, function()
    if rh.state.get("due", false) then
      until_answered()
    end
  end)
end
