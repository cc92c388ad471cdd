-- Changes all of a machine's disks with one command.
--
--   retrohost lua disk-sets.lua SESSION save NAME    remember the disks that are in the drives now
--   retrohost lua disk-sets.lua SESSION NAME         put that set in
--   retrohost lua disk-sets.lua SESSION              list the sets

local rh = require "retrohost"

---@type string?, string?, string?
local session_name, first, second = ...
if not session_name then
  print("usage: retrohost lua disk-sets.lua SESSION [[save] NAME]")
  return
end

local session = rh.session(session_name)
local key = "disk sets of " .. session_name
---@type table<string, retrohost.Drive[]?>
local sets = rh.state.get(key, {})

-- All come out before any goes in, so that a disk can move to another drive.
---@param set retrohost.Drive[]
local function put_in(set)
  for _, drive in ipairs(session:drives()) do
    session:eject(drive.drive)
  end
  for _, drive in ipairs(set) do
    session:mount(drive.drive, drive.path, { ro = drive.read_only })
  end
end

---@param name string
local function show(name)
  local words = { name .. ":" }
  for _, drive in ipairs(sets[name] or {}) do
    words[#words + 1] = ("%d=%s%s"):format(drive.drive, drive.file, drive.read_only and ",ro" or "")
  end
  print(table.concat(words, " "))
end

if not first then
  ---@type string[]
  local names = {}
  for name in pairs(sets) do
    names[#names + 1] = name
  end
  table.sort(names)
  for _, name in ipairs(names) do
    show(name)
  end
elseif first == "save" and second then
  sets[second] = session:drives()
  rh.state.set(key, sets)
  show(second)
else
  local set, before = sets[first], session:drives()
  if not set then
    error(("%s has no set `%s`; make it with `save %s`"):format(session_name, first, first), 0)
  end
  local succeeded, problem = pcall(put_in, set)
  if not succeeded then
    put_in(before)
    error(("%s; the disks are as they were"):format(problem), 0)
  end
  show(first)
end
