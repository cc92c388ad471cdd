//! A plugin written straight against a frozen copy of the 1.0 ABI, with the JSON and the numbers
//! of 1.0 spelt out. It calls every host function. If a change to the host makes it fail, that
//! change breaks released plugins: mend the host, never this crate.

pub mod abi;

use abi::{Fault, FileBox, HostBox, LogSink, Outcome, Plugin, PluginRef};
use abi_stable::library::{CheckTypeLayout, LibHeader, RootModuleResult};
use abi_stable::prefix_type::{PrefixRefTrait, PrefixTypeTrait};
use abi_stable::std_types::{RErr, ROk, RSlice, RStr, RString};

const DESCRIPTION: &str = r#"{
    "name": "frozen", "version": "1.0.0", "summary": "Built against API 1.0", "baud": 9600, "flow": "none",
    "listen": null, "newest_connection_wins": true, "drives": [0, 1], "disk_change_quiet_ms": 0,
    "options": [{"name": "level", "help": "A number", "type": "integer", "min": 0, "max": 9, "default": 3, "required": false}],
    "methods": [{"name": "exercise", "help": "Calls every host function", "arguments": [
        {"name": "word", "help": "Any word", "type": "text", "default": null, "required": true}]}],
    "events": [{"name": "done", "help": "The exercise is over"}],
    "formats": [{"name": "ice", "help": "Three letters", "options": []}]
}"#;

// SAFETY: `construct` returns the type that the header is told of.
#[unsafe(export_name = "retrohost_plugin_frozen")]
pub static PLUGIN: LibHeader =
    unsafe { LibHeader::from_constructor::<PluginRef>(construct, CheckTypeLayout::Yes) };

extern "C" fn construct() -> RootModuleResult {
    let plugin = Plugin { describe, init_log, run, image_info, image_list, image_extract, image_create };
    // SAFETY: this only erases the type; the host restores it after checking the layout.
    ROk(unsafe { plugin.leak_into_prefix().to_prefix_ref().cast() })
}

extern "C" fn describe() -> Outcome<RString> {
    ROk(DESCRIPTION.into())
}

extern "C" fn init_log(sink: LogSink) {
    (sink.write)(2, "the frozen plugin can log".into());
}

extern "C" fn run(host: HostBox) -> Outcome<()> {
    loop {
        match host.wait(u64::MAX) {
            ROk(2) => drop(host.finish_call(exercise(&host).into())),
            ROk(_) => {}
            RErr(Fault { kind: 1, .. }) => return ROk(()),
            RErr(fault) => return RErr(fault),
        }
    }
}

extern "C" fn image_info(_: RStr<'_>, image: FileBox) -> Outcome<RString> {
    image.stat().map(|stat| if stat.size == 3 { "{}" } else { "null" }.into())
}

extern "C" fn image_list(_: RStr<'_>, _: FileBox) -> Outcome<RString> {
    ROk(r#"[{"path": "cube", "size": 4, "folder": false}]"#.into())
}

extern "C" fn image_extract(_: RStr<'_>, _: FileBox, path: RStr<'_>, out: FileBox) -> Outcome<()> {
    out.write_at(0, bytes(path.as_str()))
}

extern "C" fn image_create(format: RStr<'_>, _: RStr<'_>, out: FileBox) -> Outcome<()> {
    out.write_at(0, bytes(format.as_str()))
}

fn bytes(text: &str) -> RSlice<'_, u8> {
    text.as_bytes().into()
}

/// Passes a fault on.
macro_rules! ok {
    ($outcome:expr) => {
        $outcome.into_result()?
    };
}

/// A panic here would end the host, so a wrong answer is a fault.
macro_rules! expect {
    ($condition:expr) => {
        if !$condition {
            return Err(Fault { kind: 0, message: concat!("not so: ", stringify!($condition)).into() });
        }
    };
}

fn kind<T>(outcome: Outcome<T>) -> Option<u32> {
    outcome.into_result().err().map(|fault| fault.kind)
}

/// Needs a TCP client that sends `ping`, and an image in drive 1. Gives the call as it was received.
fn exercise(host: &HostBox) -> Result<RString, Fault> {
    let call = ok!(host.take_call());
    expect!(ok!(host.options()).contains(r#""level":3"#) && !ok!(host.call_cancelled()));
    ok!(host.confirm("Ready?".into()));
    let before = ok!(host.elapsed());
    ok!(host.sleep(1_000_000));
    expect!(ok!(host.elapsed()) >= before + 1_000_000);
    expect!(ok!(host.utc_offset(ok!(host.now()))) == 0);
    exercise_link(host)?;
    exercise_store(&ok!(host.root()))?;
    exercise_store(&ok!(host.state()))?;
    expect!(ok!(host.mounted_drives()) == [1] && kind(host.drive(0)) == Some(5));
    ok!(ok!(host.drive(1)).write_at(0, bytes("frozen")));
    ok!(host.set_status("state".into(), r#""solid""#.into()));
    ok!(host.emit("done".into(), bytes("Kept"), r#"{"count": 1}"#.into()));
    Ok(call)
}

fn exercise_link(host: &HostBox) -> Result<(), Fault> {
    let (link, mut buffer) = (ok!(host.link()), [0; 16]);
    ok!(link.connect(10_000_000_000));
    expect!(ok!(link.kind()) == 1 && ok!(link.baud()) == 0);
    expect!(
        ok!(link.receive(buffer.as_mut_slice().into(), 10_000_000_000)) == 4 && buffer.starts_with(b"ping")
    );
    expect!(ok!(link.receive(buffer.as_mut_slice().into(), 0)) == 0);
    ok!(link.set_baud(300));
    ok!(link.set_flow(1));
    ok!(link.noise(0));
    ok!(link.send(bytes("pong"), true));
    ok!(link.drain());
    ok!(link.disconnect());
    expect!(kind(link.send(bytes("late"), false)) == Some(4));
    expect!(ok!(ok!(host.side_link(1)).kind()) == 1);
    Ok(())
}

fn exercise_store(store: &abi::StoreBox) -> Result<(), Fault> {
    ok!(store.create_folder(bytes("Folder/Inner")));
    let staged = ok!(store.stage(bytes("Folder/File")));
    ok!(staged.write_at(0, bytes("staged")));
    ok!(staged.set_modified(7_000_000_000));
    ok!(staged.commit(false));
    expect!(ok!(store.stat(bytes("Folder/File"))).modified == 7_000_000_000);
    expect!(ok!(store.find(bytes("FOLDER/file"), false)) == *b"Folder/File");
    expect!(ok!(store.names(bytes("Folder"))).len() == 2 && ok!(store.stat(bytes("Folder"))).flags == 1);

    let (file, mut buffer) = (ok!(store.open(bytes("Folder/File"), 1)), [0; 16]);
    ok!(file.write_at(5, bytes("s!")));
    expect!(ok!(file.read_at(0, buffer.as_mut_slice().into())) == 7 && buffer.starts_with(b"stages!"));
    expect!(ok!(file.path()) == *b"Folder/File" && ok!(file.stat()).size == 7);
    drop(file);

    ok!(store.rename(bytes("Folder/File"), bytes("Kept")));
    ok!(store.set_modified(bytes("Kept"), 1_000_000_000_000_000_000));
    ok!(store.set_read_only(bytes("Kept"), true));
    let stat = ok!(store.stat(bytes("Kept")));
    expect!(stat.flags == 2 && stat.modified == 1_000_000_000_000_000_000);
    expect!(kind(store.open(bytes("Kept"), 7)) == Some(6) && kind(store.open(bytes("Kept"), 1)) == Some(10));
    expect!(
        kind(store.remove_folder(bytes("Folder"))) == Some(9) && kind(store.stat(bytes("../x"))) == Some(11)
    );
    drop(ok!(store.open(bytes("Gone"), 3)));
    ok!(store.remove_file(bytes("Gone")));
    store.remove_folder(bytes("Folder/Inner")).into_result()
}
