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

impl Protocol for Probe {
    const FORMATS: &'static [&'static dyn ImageFormat] = &[&Note];

    fn describe() -> Description {
        let description = Description::new("A plugin for tests")
            .newest_connection_wins()
            .option(Parameter::text("greeting", "What `about` says").default("hello"))
            .option(Parameter::secret("password", "Never shown").default("hunter2"))
            .option(Parameter::switch("broken", "Fail at the start"))
            .event("pinged", "`ping` was called, or the alarm rang: text");
        METHODS
            .iter()
            .fold(description, |description, (name, arguments)| {
                let add = |method: Method, name: &&str| {
                    method.argument(Parameter::text(name, "An argument"))
                };
                description.method(arguments.iter().fold(Method::new(name, "A method"), add))
            })
    }

    fn start(host: &mut Host) -> Result<Self> {
        tracing::info!(answer = 42, "the probe has started");
        if host.options.get("broken")? {
            Err(Error::other("broken on purpose"))
        } else {
            Ok(Self::default())
        }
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
        let text = call
            .arguments
            .get::<Option<String>>("text")?
            .unwrap_or_default();
        let path = call
            .arguments
            .get::<Option<String>>("path")?
            .unwrap_or_default();
        let path = host.root.find(path, Tie::Refuse)?;
        match call.method.as_str() {
            "echo" => return Ok(text.into()),
            "about" => {
                let generation = char::from(std::hint::black_box(&GENERATION)[17]);
                let greeting: String = call.options.get("greeting")?;
                return Ok(
                    json!({ "generation": generation, "greeting": greeting, "connections": self.connections }),
                );
            }
            "panic" => panic!("panicked on purpose"),
            "hang" => loop {
                std::thread::park();
            },
            "flood" => (0..100_000).for_each(|n| tracing::warn!("flood {n}")),
            "slow" => {
                let mut transfer = host.events.transfer("slow.bin", Some(1_000_000));
                for done in (0..1_000_000).step_by(100) {
                    host.clock.sleep(Duration::from_millis(20))?;
                    transfer.progress(done);
                }
            }
            "ping" => host.events.emit("pinged", json!({ "text": text }))?,
            "alarm" => host.set_alarm(Some(Duration::from_millis(10))),
            "side" if self.side.is_none() => self.side = Some(host.side_link(1)?),
            "side" => self.side.iter_mut().try_for_each(|side| {
                side.connect(Duration::from_secs(10))
                    .and_then(|()| side.send(text.as_bytes()))
            })?,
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
            "remove" => host
                .root
                .remove_file(&path)
                .and_then(|()| host.events.emit_about("file.removed", &path, json!({})))?,
            _ => {
                let count = host
                    .state
                    .read("count", 1)
                    .map_or(1, |stored| stored[0] + 1);
                return host.state.write("count", &[count]).map(|()| count.into());
            }
        }
        Ok(json!({}))
    }
}

/// An image that holds one file: all that follows its magic word.
struct Note;

impl ImageFormat for Note {
    fn describe(&self) -> FormatInfo {
        FormatInfo::new("note", "One text").option(Parameter::text("text", "Its text").default(""))
    }

    fn recognise(&self, image: &File) -> Result<Option<Value>> {
        let mut magic = [0; 4];
        image.read_at(0, &mut magic)?;
        Ok((&magic == b"NOTE").then(|| json!({ "files": 1 })))
    }

    fn list(&self, image: &File) -> Result<Vec<ImageEntry>> {
        if image.read_all(1 << 20)? == b"NOTEunruly" {
            return Ok([
                "../up",
                "/tmp/absolute",
                "a/../../up",
                "link/through",
                "text",
            ]
            .map(|path| ImageEntry::file(path.into(), 6))
            .into());
        }
        Ok(vec![ImageEntry::file("text".into(), image.size()? - 4)])
    }

    fn extract(&self, image: &File, path: &str, out: &File) -> Result<()> {
        assert_eq!(path, "text", "no such file");
        out.write_at(0, &image.read_all(1 << 20)?[4..])
    }

    fn create(&self, options: &Values, out: &File) -> Result<()> {
        out.write_at(
            0,
            format!("NOTE{}", options.get::<String>("text")?).as_bytes(),
        )
    }
}
