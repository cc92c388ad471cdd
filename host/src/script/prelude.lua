-- Runs before every script. It removes what reaches outside, and sees to it that a script which is
-- being stopped cannot catch the error that stops it.

---@type fun(): string? gives the reason, if the script is being stopped
local stopping = ...
local error, rawget, select, type = error, rawget, select, type
local raw_pcall, raw_xpcall, raw_load, raw_setmetatable = pcall, xpcall, load, setmetatable
local raw_resume, raw_close = coroutine.resume, coroutine.close

---@param ... any
---@return any ...
local function pass(...)
  local reason = stopping()
  if reason then
    error(reason, 0)
  end
  return ...
end

---@type table<string, any>
local globals = _ENV
globals.dofile, globals.loadfile = nil, nil
globals.os = { clock = os.clock, date = os.date, difftime = os.difftime, time = os.time }

---@param raw function
---@return function
local function guarded(raw)
  return function(...)
    return pass(raw(...))
  end
end

globals.pcall = guarded(raw_pcall)
globals.coroutine.resume = guarded(raw_resume)
globals.coroutine.close = guarded(raw_close)

---@param body function
---@param handler function
---@param ... any
function globals.xpcall(body, handler, ...)
  return pass(raw_xpcall(body, function(problem)
    if stopping() then
      return problem
    end
    return handler(problem)
  end, ...))
end

-- Bytecode can corrupt the interpreter, so only text loads.
---@param chunk string|function
---@param name string?
---@param _ string? the mode
---@param ... table the environment
function globals.load(chunk, name, _, ...)
  return pass(raw_load(chunk, name, "t", ...))
end

---@param value table
---@param metatable table?
---@return table
function globals.setmetatable(value, metatable)
  if type(metatable) == "table" and rawget(metatable, "__gc") ~= nil then
    error("__gc is not allowed, since a finalizer cannot be stopped; use __close", 2)
  end
  return raw_setmetatable(value, metatable)
end

---@param succeeded boolean
---@param ... any the results, or the message
---@return any ...
local function check(succeeded, ...)
  if not succeeded then
    error(select(1, ...), 2)
  end
  return ...
end

-- Turns a host function's `false, message` into a plain string error at the line that called it.
---@param raw function
---@return function
return function(raw)
  return function(...)
    return check(raw(...))
  end
end
