---@meta retrohost
-- Definitions for editors, in LuaCATS. docs/lua.md is the reference.

---A number and a unit (`ms`, `s`, `m`, `h` or `d`), such as "10m".
---@alias retrohost.Duration string

---@alias retrohost.EventName
---| "session.up"
---| "session.down"
---| "drive.mounted"
---| "drive.ejected"
---| "drive.idle"
---| "file.received"
---| "file.sent"
---| "file.removed"
---| "file.changed"
---| "file.renamed"
---| "file.deleted"
---| "transfer.progress"
---| "transfer.failed"
---| "transfer.suspect"
---| "backup.done"
---| "backup.failed"
---| "backup.deleted"
---| "script.failed"
---| "*"
---| string

---@alias retrohost.ErrorKind
---| "not_found"
---| "exists"
---| "not_a_folder"
---| "not_a_file"
---| "not_empty"
---| "denied"
---| "outside_root"
---| "busy"
---| "full"
---| "invalid"
---| "unsupported"
---| "timeout"
---| "disconnected"
---| "cancelled"
---| "stopped"
---| "panic"
---| "other"

---Which of these an event has depends on the event.
---@class retrohost.Event
---@field event string its name
---@field time integer seconds since 1970
---@field session string
---@field path string can be passed on as it is
---@field drive integer?
---@field read_only boolean?
---@field error string?
---@field kind retrohost.ErrorKind? of that error
---@field [string] any

---@class retrohost.Drive
---@field drive integer
---@field file string relative to the session's root
---@field path string as in events
---@field read_only boolean
---@field error string? why the drive is empty although it has an image

---@class retrohost.Status
---@field name string
---@field protocol string
---@field state "starting"|"waiting"|"listening"|"connected"|"failed"|"hung"|"stopped"
---@field root string
---@field drives retrohost.Drive[]
---@field link string
---@field error string?
---@field hint string?
---@field details table<string, any> whatever the plugin shows
---@field [string] any

---@class retrohost.Session
---@field name string
---@field protocol string
local Session = {}

---@return retrohost.Status
function Session:status() end

---@return retrohost.Drive[]
function Session:drives() end

---Puts an image in a drive, as soon as the machine leaves that alone.
---@param drive integer
---@param file string as in events, or relative to the session's root
---@param options { ro: boolean? }?
function Session:mount(drive, file, options) end

---@param drive integer
function Session:eject(drive) end

---Calls a method of the plugin, and waits for it. A table at the end sets options for this call.
---@param method string
---@param ... string|number|boolean|table
---@return any
function Session:call(method, ...) end

---@class retrohost.Entry
---@field name string
---@field path string
---@field kind "file"|"folder"
---@field size integer
---@field modified integer seconds since 1970
---@field read_only boolean

---How many snapshots to keep: the last ones, and the newest of each hour, day, week and month.
---@class retrohost.Keep
---@field last integer?
---@field hourly integer?
---@field daily integer?
---@field weekly integer?
---@field monthly integer?

---@class retrohost.Snapshot
---@field name string the backup's
---@field snapshot string its own name
---@field time integer seconds since 1970
---@field sources string[] the first few of the paths that were asked for
---@field path string its folder
---@field files integer
---@field bytes integer

---@class retrohost.Created: retrohost.Snapshot
---@field changed boolean false if this is the snapshot before, since nothing has changed
---@field copied integer bytes that took new room
---@field pruned integer snapshots that were removed
---@field skipped string[] what is gone, unreadable or not a plain file
---@field too_large string[]? what `backup.home` has left out for its size

---@class retrohost.Verified
---@field ok boolean
---@field snapshots integer
---@field files integer
---@field damaged { name: string, snapshot: string, file: string, problem: string }[]

---The program and its arguments, in order.
---@class retrohost.Command
---@field [integer] string
---@field timeout retrohost.Duration? "10m" unless given
---@field check boolean? false lets a status other than 0 pass
---@field stdin string? the program's input
---@field env table<string, string|number>? variables to add to the daemon's

---@class retrohost.State
---@field time string exact, as `history.rewind` takes it
---@field change "appeared"|"written"|"replaced"|"removed"|"outside"|"rescued"
---@field size integer
---@field reachable boolean whether it can be rebuilt
---@field offset integer? of a write
---@field length integer? of a write

---@class retrohost
---@field version string
local rh = { fs = {}, json = {}, history = {}, image = {}, backup = {}, state = {}, log = {} }

---Handles an event. "*" stands for all but transfer.progress.
---@param event retrohost.EventName
---@param handler fun(e: retrohost.Event)
function rh.on(event, handler) end

---@param period retrohost.Duration
---@param handler fun()
function rh.every(period, handler) end

---@param delay retrohost.Duration
---@param handler fun()
function rh.after(delay, handler) end

---Runs at local times, and once at the next start if one was missed.
---@param time string minute, hour, day, month and weekday, such as "0 3 * * *"
---@param handler fun()
function rh.cron(time, handler) end

---@param duration retrohost.Duration
function rh.sleep(duration) end

---Raises an event for every script, this one included.
---@param event string
---@param fields table<string, any>?
function rh.emit(event, fields) end

---@return retrohost.Session[]
function rh.sessions() end

---@param name string
---@return retrohost.Session
function rh.session(name) end

---The kind of an error that one of these functions has raised lately; nil for any other error.
---@param problem any what `pcall` has caught
---@return retrohost.ErrorKind?
function rh.error_kind(problem) end

---Runs a program that the configuration allows, with no shell.
---@param command retrohost.Command
---@return { status: integer, stdout: string, stderr: string }
function rh.exec(command) end

---@param path string
---@param offset integer?
---@param length integer?
---@return string
function rh.fs.read(path, offset, length) end

---Makes or replaces a file, whole, along with its folders.
---@param path string
---@param contents string
function rh.fs.write(path, contents) end

---@param folder string?
---@return retrohost.Entry[] sorted by name
function rh.fs.list(folder) end

---@param path string
---@return retrohost.Entry? nil if there is nothing
function rh.fs.stat(path) end

---Copies a file as it stands at one instant, with its time.
---@param from string
---@param to string
function rh.fs.copy(from, to) end

---Never replaces anything.
---@param from string
---@param to string
function rh.fs.rename(from, to) end

---Removes a file or an empty folder or, with `recursive`, a folder and all in it.
---@param path string
---@param options { recursive: boolean? }?
function rh.fs.remove(path, options) end

---Adds to a file's end, and makes the file and its folders if need be.
---@param path string
---@param contents string
function rh.fs.append(path, contents) end

---@param folder string?
---@return retrohost.Entry[] everything under it, each folder before what is in it
function rh.fs.walk(folder) end

---@param path string
---@param count integer? 1000 unless given
---@return retrohost.State[] the newest states, oldest first
function rh.history.list(path, count) end

---Writes the file as it stood at `time` to `out`, which must not exist.
---@param path string
---@param time string|number
---@param out string
---@return retrohost.State
function rh.history.rewind(path, time, out) end

---@param value any
---@return string
function rh.json.encode(value) end

---@param text string
---@return any
function rh.json.decode(text) end

---@param text string
---@return string hex
function rh.sha256(text) end

---Looks at everything afresh. The gravest comes first.
---@return { level: "error"|"warning"|"info", about: string, text: string }[]
function rh.health() end

---@return number seconds since 1970, with their fraction
function rh.now() end

---@param path string
function rh.fs.mkdir(path) end

---@param path string
---@return string hex
function rh.fs.sha256(path) end

---@param image string
---@return { format: string, protocol: string, size: integer, [string]: any }
function rh.image.info(image) end

---@param image string
---@return { path: string, size: integer, folder: boolean, [string]: any }[]
function rh.image.list(image) end

---@param image string
---@param file string as it is listed
---@return string
function rh.image.read(image, file) end

---Makes a blank, formatted image. It never replaces a file.
---@param image string
---@param format string
---@param options table<string, any>?
function rh.image.create(image, format, options) end

---Takes a snapshot, if anything has changed.
---@param name string
---@param paths string|string[]
---@param options { keep: retrohost.Keep? }?
---@return retrohost.Created
function rh.backup.create(name, paths, options) end

---Takes a snapshot of the whole home, in the backup called `home`.
---@param options { keep: retrohost.Keep? }?
---@return retrohost.Created
function rh.backup.home(options) end

---Asks for a snapshot, and returns at once. It outlives a restart, and is tried until it succeeds.
---@param name string
---@param paths string|string[]
---@param options { keep: retrohost.Keep? }?
function rh.backup.request(name, paths, options) end

---@param name string
---@param snapshot string
---@return { name: string, snapshot: string }[] deleted
function rh.backup.delete(name, snapshot) end

---Deletes what the rules do not keep; by default, the rules that the backup was made under.
---@param name string
---@param options { keep: retrohost.Keep? }?
---@return { name: string, snapshot: string }[] deleted
function rh.backup.prune(name, options) end

---@param name string?
---@return retrohost.Snapshot[] oldest first
function rh.backup.list(name) end

---@param name string?
---@return retrohost.Verified
function rh.backup.verify(name) end

---Never overwrites anything.
---@param name string
---@param snapshot string? nil for the newest
---@param to string a folder
---@return { name: string, snapshots: string[], files: integer, bytes: integer, unchanged: integer }
function rh.backup.restore(name, snapshot, to) end

---Where the snapshots are. It is an error if that disk is absent.
---@return string
function rh.backup.folder() end

---@param key string
---@param default any
---@return any
function rh.state.get(key, default) end

---Stores a value across reloads and restarts; nil removes it.
---@param key string
---@param value any
function rh.state.set(key, value) end

---@param ... any
function rh.log.info(...) end

---@param ... any
function rh.log.warn(...) end

---@param ... any
function rh.log.error(...) end

return rh
