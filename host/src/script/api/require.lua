-- Makes `require`. A module runs here and not in Rust, so that its errors stay plain strings.

---@type table, fun(name: string): function
local retrohost, find = ...
local error, pcall, tostring = error, pcall, tostring

---@type table<string, any>
local loaded = {
  retrohost = retrohost,
  coroutine = coroutine,
  math = math,
  os = os,
  string = string,
  table = table,
  utf8 = utf8,
}
---@type table<string, boolean?>
local loading = {}

---@param name string
---@return any
return function(name)
  if loaded[name] ~= nil then
    return loaded[name]
  elseif loading[name] then
    error(("the module `%s` requires itself"):format(name), 2)
  end
  local found, chunk = pcall(find, name)
  if not found then
    error(tostring(chunk), 2)
  end
  loading[name] = true
  local succeeded, result = pcall(chunk, name)
  loading[name] = nil
  if not succeeded then
    error(result, 0)
  end
  loaded[name] = result == nil or result
  return loaded[name]
end
