//! A plugin for tests. It echoes its link, and uses each host service or misbehaves when called.

use retrohost_plugin_api::{
    Access, Call, Description, Error, File, FormatInfo, Host, ImageEntry, ImageFormat, Link,
    Method, Parameter, Protocol, Result, Tie, Value, Values, export_plugin, json,
};
use std::time::Duration;

export_plugin!("probe", Probe);

/// Tests change the last letter in a copy of the library, to make a newer one.
static GENERATION: [u8; 18] = *b"probe-generation-A";

#[derive(Default)]
struct Probe {
    side: Option<Link>,
    held: Option<File>,
    connections: u64,
}

/// Each method's name, and those of its arguments.
const METHODS: [(&str, &[&str]); 16] = [
    ("echo", &["text"]),
    ("about", &[]),
    ("panic", &[]),
    ("hang", &[]),
    ("flood", &[]),
    ("slow", &[]),
    ("ping", &["text"]),
    ("alarm", &[]),
    ("side", &["text"]),
    ("baud", &["text"]),
    ("upload", &["path", "text"]),
    ("poke", &["path", "text"]),
    ("hold", &["path"]),
    ("release", &[]),
    ("remove", &["path"]),
    ("count", &[]),
];

impl Probe {
    fn about(&self, call: &Call) -> Result<Value> {
        // The compiler must not fold the letter in, or changing it would have no effect.
        let [.., letter] = *std::hint::black_box(&GENERATION);
        let greeting: String = call.options.get("greeting")?;
        Ok(
            json!({ "generation": char::from(letter), "greeting": greeting, "connections": self.connections }),
        )
    }

    /// The first call opens the side link, and each later one sends `text` on it.
    fn use_side_link(&mut self, host: &mut Host, text: &str) -> Result<()> {
        let Some(side) = &mut self.side else {
            self.side = Some(host.side_link(1)?);
            return Ok(());
        };
        side.connect(Duration::from_secs(10))?;
        side.send(text.as_bytes())
    }
}

/// An empty string if the method has no such argument.
fn text_argument(call: &Call, name: &str) -> Result<String> {
    let text: Option<String> = call.arguments.get(name)?;
    Ok(text.unwrap_or_default())
}

fn slow_transfer(host: &mut Host) -> Result<()> {
    const SIZE: u64 = 1_000_000;
    let mut transfer = host.events.transfer("slow.bin", Some(SIZE));
    for done in (0..SIZE).step_by(100) {
        host.clock.sleep(Duration::from_millis(20))?;
        transfer.progress(done);
    }
    Ok(())
}

/// Counts its calls in the plugin's state.
fn count(host: &mut Host) -> Result<Value> {
    let count = match host.state.read("count", 1) {
        Ok(stored) => stored[0] + 1,
        Err(_) => 1,
    };
    host.state.write("count", &[count])?;
    Ok(count.into())
}

impl Protocol for Probe {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&Note];

    fn describe() -> Description {
        let mut description = Description::new("A plugin for tests")
            .newest_connection_wins()
            .option(Parameter::text("greeting", "What `about` says").default("hello"))
            .option(Parameter::secret("password", "Never shown").default("hunter2"))
            .option(Parameter::switch("broken", "Fail at the start"))
            .event("pinged", "`ping` was called, or the alarm rang: text");
        for (name, arguments) in METHODS {
            let mut method = Method::new(name, "A method");
            for argument in arguments {
                method = method.argument(Parameter::text(argument, "An argument"));
            }
            description = description.method(method);
        }
        description
    }

    fn start(host: &mut Host) -> Result<Self> {
        tracing::info!(answer = 42, "the probe has started");
        if host.options.get("broken")? {
            return Err(Error::other("broken on purpose"));
        }
        Ok(Self::default())
    }

    fn connected(&mut self, _: &mut Host) -> Result<()> {
        self.connections += 1;
        Ok(())
    }

    fn serve(&mut self, host: &mut Host) -> Result<()> {
        let input = host.link.peek(1, Duration::ZERO)?.to_vec();
        host.link.consume(input.len());
        host.link.send(&input)
    }

    fn alarm(&mut self, host: &mut Host) -> Result<()> {
        host.events.emit("pinged", json!({ "text": "alarm" }))
    }

    fn call(&mut self, host: &mut Host, call: &Call) -> Result<Value> {
        let text = text_argument(call, "text")?;
        let path = host.root.find(text_argument(call, "path")?, Tie::Refuse)?;
        match call.method.as_str() {
            "echo" => return Ok(text.into()),
            "about" => return self.about(call),
            "panic" => panic!("panicked on purpose"),
            "hang" => loop {
                std::thread::park();
            },
            "flood" => {
                for n in 0..100_000 {
                    tracing::warn!("flood {n}");
                }
            }
            "slow" => slow_transfer(host)?,
            "ping" => host.events.emit("pinged", json!({ "text": text }))?,
            "alarm" => host.set_alarm(Some(Duration::from_millis(10))),
            "side" => self.use_side_link(host, &text)?,
            "baud" => {
                host.link.set_baud(text.parse().unwrap_or_default())?;
                host.link.set_flow(retrohost_plugin_api::Flow::RtsCts)?;
            }
            "upload" => {
                let mut transfer = host.events.transfer(&path, None);
                host.root.write(&path, text.as_bytes())?;
                transfer.progress(text.len() as u64);
                transfer.received();
            }
            "poke" => host
                .root
                .open(&path, Access::Create)?
                .write_at(0, text.as_bytes())?,
            "hold" => self.held = Some(host.root.open(&path, Access::Create)?),
            "release" => self.held = None,
            "remove" => {
                host.root.remove_file(&path)?;
                host.events.emit_about("file.removed", &path, json!({}))?;
            }
            "count" => return count(host),
            other => unreachable!("the host lets only declared methods through, not `{other}`"),
        }
        Ok(json!({}))
    }
}

/// An image that holds one file: all that follows its magic word.
struct Note;

const NOTE_MAGIC: &[u8] = b"NOTE";
const MAX_NOTE_SIZE: usize = 1 << 20;
/// What a note with the text `unruly` lists. All but the last lead out of the folder that they are
/// extracted to.
const UNRULY_PATHS: [&str; 5] = [
    "../up",
    "/tmp/absolute",
    "a/../../up",
    "link/through",
    "text",
];

impl ImageFormat for Note {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("note", "One text").option(Parameter::text("text", "Its text").default(""))
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let mut magic = [0; NOTE_MAGIC.len()];
        image.read_at(0, &mut magic)?;
        if magic != NOTE_MAGIC {
            return Ok(None);
        }
        Ok(Some(json!({ "files": 1 })))
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        if image.read_all(MAX_NOTE_SIZE)? == b"NOTEunruly" {
            let entries = UNRULY_PATHS.map(|path| ImageEntry::file(path.into(), 6));
            return Ok(entries.into());
        }
        let size = image.size()? - NOTE_MAGIC.len() as u64;
        Ok(vec![ImageEntry::file("text".into(), size)])
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        assert_eq!(path, "text", "no such file");
        out.write_at(0, &image.read_all(MAX_NOTE_SIZE)?[NOTE_MAGIC.len()..])
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        let text: String = options.get("text")?;
        out.write_at(0, &[NOTE_MAGIC, text.as_bytes()].concat())
    }
}
