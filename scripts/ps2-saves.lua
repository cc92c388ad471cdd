-- Takes a snapshot of a PlayStation 2's card image whenever a game has saved to it, and when the game
-- changes. Each game gets a backup of its own, named like ps2-SLUS_203.70, so one that saves often
-- never pushes out another's.

local rh = require "retrohost"

---@type retrohost.Keep
local KEEP = { last = 30, daily = 14, monthly = 12 }
local CARD_MAGIC = "Sony PS2 Memory Card Format"

---The game and its card are kept in the state, since a game tells its id only as it starts.
---@param session string
---@param take function `rh.backup.create` or `rh.backup.request`
local function snapshot(session, take)
  local game, card = rh.state.get("game." .. session, "unknown"), rh.state.get("card." .. session, "")
  if card ~= "" then
    take(session .. "-" .. game, { card }, { keep = KEEP })
  end
end

rh.on("mmce.game", function(e)
  -- This one cannot wait, since the next game is about to save. A failure has been reported as
  -- backup.failed, and must not leave the old game's id in force.
  pcall(snapshot, e.session, rh.backup.create)
  -- The id is the console's text, and may hold anything.
  local id = tostring(e.id):gsub("[^%w_.-]", "_")
  rh.state.set("game." .. e.session, id:sub(1, 32))
  rh.state.set("card." .. e.session, "")
end)

---A card is known by its first bytes. Its name says nothing: a loader's list of games is a .bin too.
---@param path string
---@return boolean
local function is_card(path)
  local is_read, start = pcall(rh.fs.read, path, 0, #CARD_MAGIC)
  return is_read and start == CARD_MAGIC
end

rh.on("drive.idle", function(e)
  if e.session and rh.session(e.session).protocol == "mmce" and is_card(e.path) then
    rh.state.set("card." .. e.session, e.path)
    snapshot(e.session, rh.backup.request)
  end
end)
