-- Keeps a copy of every file that a machine sends, under its date and with its checksum:
--
--   archive/SESSION/2026-03-01/143005-GAME.dsk
--   archive/SESSION/2026-03-01/SHA256SUMS
--
-- `sha256sum -c SHA256SUMS` checks a day's folder.

local rh = require "retrohost"

local ARCHIVE = "archive"

rh.on("file.received", function(e)
  local folder = ("%s/%s/%s"):format(ARCHIVE, e.session, os.date("%Y-%m-%d", e.time))
  -- These two would need escaping in SHA256SUMS.
  local original = (e.path:match("[^/]*$") or ""):gsub("[%c\\]", "_")
  local time = os.date("%H%M%S", e.time)

  local name, count = ("%s-%s"):format(time, original), 1
  while rh.fs.stat(folder .. "/" .. name) do
    count = count + 1
    name = ("%s-%d-%s"):format(time, count, original)
  end
  local copy, sums = folder .. "/" .. name, folder .. "/SHA256SUMS"
  rh.fs.copy(e.path, copy)

  local earlier = rh.fs.stat(sums) and rh.fs.read(sums) or ""
  rh.fs.write(sums, ("%s%s  %s\n"):format(earlier, rh.fs.sha256(copy), name))
  rh.log.info("archived", e.path, "as", copy)
end)
