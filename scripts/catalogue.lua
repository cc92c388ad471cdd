-- Lists every disk, and the files in it, in files/catalogue/catalogue.csv and catalogue.html.
-- A disk with the same contents as an earlier one is marked as its duplicate.
-- It runs every Sunday. To run it now:   retrohost lua catalogue.lua now

local rh = require "retrohost"

local FOLDER = "catalogue"
local WHEN = "0 5 * * SUN"
local HEADINGS = { "Disk", "Format", "SHA-256", "Duplicate of", "File", "Size" }
local ENTITIES = { ["&"] = "&amp;", ["<"] = "&lt;", [">"] = "&gt;", ['"'] = "&quot;", ["'"] = "&#39;" }

---Names from old machines need not be UTF-8, and can hold control characters.
---@param value string|integer
---@return string
local function printable(value)
  local text = tostring(value)
  local unfit = utf8.len(text) and "[\0-\31\127]" or "[\0-\31\127-\255]"
  return (text:gsub(unfit, "?"))
end

---@param value string|integer
---@return string
local function csv_field(value)
  local text = printable(value)
  -- A spreadsheet would run this as a formula.
  if text:match("^%s*[=+@-]") then
    text = "'" .. text
  end
  return '"' .. text:gsub('"', '""') .. '"'
end

---@param rows (string|integer)[][]
---@return string
local function csv(rows)
  local lines = {}
  for _, row in ipairs(rows) do
    local fields = {}
    for column, value in ipairs(row) do
      fields[column] = csv_field(value)
    end
    lines[#lines + 1] = table.concat(fields, ",") .. "\r\n"
  end
  -- Without the byte order mark, Excel does not take it for UTF-8.
  return "\u{FEFF}" .. table.concat(lines)
end

---@param rows (string|integer)[][] the headings first
---@return string
local function html(rows)
  local lines = { '<!doctype html>\n<meta charset="utf-8">\n<title>Catalogue</title>\n<table>' }
  for number, row in ipairs(rows) do
    local tag = number == 1 and "th" or "td"
    local cells = {}
    for column, value in ipairs(row) do
      local text = printable(value):gsub("[&<>\"']", ENTITIES)
      cells[column] = ("<%s>%s</%s>"):format(tag, text, tag)
    end
    lines[#lines + 1] = "<tr>" .. table.concat(cells) .. "</tr>"
  end
  return table.concat(lines, "\n") .. "\n</table>\n"
end

---Adds a row for the disk, and one for each file in it. Anything that is not a disk gets none.
---@param rows (string|integer)[][]
---@param disk retrohost.Entry
---@param first_with_sum table<string, string?>
local function add_disk(rows, disk, first_with_sum)
  local is_disk, info = pcall(rh.image.info, disk.path)
  if not is_disk then
    return
  end
  local sum = rh.fs.sha256(disk.path)
  rows[#rows + 1] = { disk.path, info.format, sum, first_with_sum[sum] or "", "", disk.size }
  first_with_sum[sum] = first_with_sum[sum] or disk.path

  local is_readable, files = pcall(rh.image.list, disk.path)
  if not is_readable then
    rh.log.warn("the files in", disk.path, "are not listed:", files)
    return
  end
  for _, file in ipairs(files) do
    if not file.folder then
      rows[#rows + 1] = { disk.path, "", "", "", file.path, file.size }
    end
  end
end

local function write_catalogue()
  local rows = { HEADINGS }
  local first_with_sum = {}
  for _, entry in ipairs(rh.fs.walk()) do
    if entry.kind == "file" then
      add_disk(rows, entry, first_with_sum)
      -- A wait tells retrohost that this long job is not an endless loop.
      rh.sleep("1ms")
    end
  end
  rh.fs.write(FOLDER .. "/catalogue.csv", csv(rows))
  rh.fs.write(FOLDER .. "/catalogue.html", html(rows))
  rh.log.info("wrote the catalogue in", FOLDER)
end

if ... == "now" then
  write_catalogue()
else
  rh.cron(WHEN, write_catalogue)
end
