-- Keeps a copy of every file that a machine sends, under its date and with its checksum:
--
--   archive/SESSION/2026-03-01/143005-GAME.dsk
--   archive/SESSION/2026-03-01/SHA256SUMS
--
-- `sha256sum -c SHA256SUMS` checks a day's folder.

local rh = require "retrohost"

local ARCHIVE = "archive"

-- Files that had left their names before they could be copied, by those names.
---@type table<string, retrohost.Event?>
local missed = {}

---@param e retrohost.Event the one that told of its arrival
---@param path string where it is now
local function archive(e, path)
  local folder = ("%s/%s/%s"):format(ARCHIVE, e.session, os.date("%Y-%m-%d", e.time))
  -- These two would need escaping in SHA256SUMS.
  local original = (path:match("[^/]*$") or ""):gsub("[%c\\]", "_")
  local time = os.date("%H%M%S", e.time)

  local name = ("%s-%s"):format(time, original)
  local count = 1
  while rh.fs.stat(folder .. "/" .. name) do
    count = count + 1
    name = ("%s-%d-%s"):format(time, count, original)
  end
  local copy = folder .. "/" .. name
  local is_copied, problem = pcall(rh.fs.copy, path, copy)
  if is_copied then
    rh.fs.append(folder .. "/SHA256SUMS", ("%s  %s\n"):format(rh.fs.sha256(copy), name))
    rh.log.info("archived", path, "as", copy)
  elseif rh.error_kind(problem) == "not_found" then
    -- If it was renamed, that event is still to come.
    missed[path] = e
    rh.after("1m", function()
      if missed[path] == e then
        missed[path] = nil
        rh.log.warn(path, "was deleted before it could be copied")
      end
    end)
  else
    error(problem, 0)
  end
end

rh.on("file.received", function(e)
  archive(e, e.path)
end)

rh.on("file.renamed", function(rename)
  local moved = {}
  for path, e in pairs(missed) do
    -- The file itself, or a folder above it.
    if path == rename.from or path:sub(1, #rename.from + 1) == rename.from .. "/" then
      missed[path] = nil
      moved[rename.path .. path:sub(#rename.from + 1)] = e
    end
  end
  for path, e in pairs(moved) do
    archive(e, path)
  end
end)
