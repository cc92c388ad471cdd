std = "lua54"
max_line_length = 110
include_files = { "scripts/**/*.lua", "host/src/**/*.lua" }
-- Definitions name their parameters and classes, and use none.
files["scripts/types"] = { unused_args = false, ignore = { "241" } }
