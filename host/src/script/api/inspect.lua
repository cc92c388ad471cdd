-- Gives the function by which `print` and `log` turn a value into text.

local MAX_DEPTH = 8
local MAX_ENTRIES = 1000

-- A script may change these, or the tables that hold them.
local getmetatable, ipairs, next, rawget, tostring, type = getmetatable, ipairs, next, rawget, tostring, type
local concat, sort, format, gsub, match = table.concat, table.sort, string.format, string.gsub, string.match

---@param value any
---@return boolean
local function is_plain_table(value)
  local metatable = getmetatable(value)
  local has_own_text = type(metatable) == "table" and rawget(metatable, "__tostring") ~= nil
  return type(value) == "table" and not has_own_text
end

---@param value any
---@param depth integer
---@param budget { left: integer } how many more entries may be shown
---@param open table<table, boolean?> the tables that `value` is inside
---@return string
local function show(value, depth, budget, open)
  if type(value) == "string" then
    return (gsub(format("%q", value), "\n", "n"))
  elseif not is_plain_table(value) then
    return tostring(value)
  elseif open[value] or depth > MAX_DEPTH then
    return "{...}"
  end

  open[value] = true
  local listed = {}
  local named = {}
  local is_cut = false
  for key, member in next, value do
    if budget.left == 0 then
      is_cut = true
      break
    end
    budget.left = budget.left - 1
    local text = show(member, depth + 1, budget, open)
    if key == #listed + 1 then
      listed[key] = text
    elseif type(key) == "string" and match(key, "^[%a_][%w_]*$") then
      named[#named + 1] = key .. " = " .. text
    else
      named[#named + 1] = "[" .. show(key, depth + 1, budget, open) .. "] = " .. text
    end
  end
  open[value] = nil

  sort(named)
  for _, entry in ipairs(named) do
    listed[#listed + 1] = entry
  end
  if is_cut then
    listed[#listed + 1] = "..."
  end
  if #listed == 0 then
    return "{}"
  end
  return "{ " .. concat(listed, ", ") .. " }"
end

---@param value any
---@return string
return function(value)
  if is_plain_table(value) then
    return show(value, 1, { left = MAX_ENTRIES }, {})
  end
  return tostring(value)
end
