-- Takes a snapshot of a PlayStation 2's card image whenever a game has saved to it. Each game gets a
-- backup of its own, named like ps2-SLUS_203.70, so one that saves often never pushes out another's.

local rh = require "retrohost"

---@type retrohost.Keep
local KEEP = { last = 30, daily = 14, monthly = 12 }

-- Kept in the state, since a game tells its id only as it starts.
rh.on("mmce.game", function(e)
  -- The id is the console's text, and may hold anything.
  local id = tostring(e.id):gsub("[^%w_.-]", "_")
  rh.state.set("game." .. e.session, id:sub(1, 32))
end)

rh.on("drive.idle", function(e)
  local is_card = e.path:lower():find("%.bin$") or e.path:lower():find("%.ps2$")
  if is_card and e.session and rh.session(e.session).protocol == "mmce" then
    local game = rh.state.get("game." .. e.session, "unknown")
    rh.backup.create(e.session .. "-" .. game, { e.path }, { keep = KEEP })
  end
end)
