//! Bootstrapping: the host types a program into the monitor of an Apple that has no disk.

mod files;
mod loader;

pub use loader::Loader;

use crate::frames::{self, Frame};
use crate::wire::envelope::{self, Request};
use loader::{FILES, TOO_FAST};
use retrohost_plugin_api::{
    Call, Description, Error, Host, LinkKind, Method, Parameter, Result, Value, json,
};
use std::time::Duration;

/// The loaders insist on this.
const LOADER_BAUD: u32 = 115_200;
/// The rates of a Super Serial Card, and the commands that choose them.
const CARD_RATES: [(&str, u8); 6] = [
    ("300", 6),
    ("1200", 8),
    ("2400", 10),
    ("4800", 12),
    ("9600", 14),
    ("19200", 15),
];
/// The first and last lines are commands that take the Apple a while.
const SLOW_LINE: Duration = Duration::from_millis(500);
/// A loader asks again after two seconds of silence.
const LOADER_TIMEOUT: Duration = Duration::from_secs(20);

struct Goal {
    name: &'static str,
    /// Typed into the monitor; for the Apple ///, sent as it is.
    file: &'static str,
    /// The codes of the files that its loader asks for.
    loads: &'static [u8],
    afterwards: &'static str,
}

const CLIENT_RUNS: &str =
    "ADTPro is starting. Receive its own disk image first, and you need never bootstrap again.";
const ADT: &str = "adt";
const SOS: &str = "sos";
const GOALS: [Goal; 9] = [
    Goal {
        name: "adtpro",
        file: "grub2.dmp",
        loads: &[0xb2, 0xb6],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "vsdrive",
        file: "grub_vsdrive.dmp",
        loads: &[0xb2, 0xb7, 0xb8],
        afterwards: "BASIC is starting, with the virtual drives.",
    },
    Goal {
        name: "prodos",
        file: "PD.dmp",
        loads: &[],
        afterwards: "ProDOS is in memory. Next, bootstrap `serial`, `ethernet` or `audio`.",
    },
    Goal {
        name: "serial",
        file: "adtpro.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "ethernet",
        file: "adtproeth.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "audio",
        file: "adtproaud.dmp",
        loads: &[],
        afterwards: CLIENT_RUNS,
    },
    Goal {
        name: "dos",
        file: "EsDOS.dmp",
        loads: &[],
        afterwards: "DOS is running. INIT a floppy, and then bootstrap `adt`.",
    },
    Goal {
        name: ADT,
        file: "adt.dmp",
        loads: &[],
        afterwards: "DOS ADT has been sent.",
    },
    Goal {
        name: SOS,
        file: "SOSLoader.raw",
        loads: &[0xb3, 0xb4, 0xb5],
        afterwards: CLIENT_RUNS,
    },
];

pub fn describe(description: Description) -> Description {
    let goal = Parameter::choice(
        "goal",
        &GOALS.map(|goal| goal.name),
        "What to start; `adtpro` is the usual one",
    );
    let rates = CARD_RATES.map(|(rate, _)| rate);
    let rate = "The baud rate at which a bootstrap types: 9600 unless set, and 2400 for `adt`";
    let pacing = "Milliseconds between typed lines";
    description
        .option(Parameter::choice("boot_baud", &rates, rate).optional())
        .option(Parameter::integer("boot_pacing", 15..=1000, pacing).default(250))
        .method(
            Method::new(
                "bootstrap",
                "Start an Apple that has no disk, over the serial line",
            )
            .argument(goal),
        )
}

/// A bootstrap for which everything is at hand, and the Apple is ready.
pub struct Feed {
    goal: &'static Goal,
    bytes: Vec<u8>,
    baud: u32,
    pacing: Duration,
}

impl Feed {
    /// Finds every file before the user is told what to type.
    pub fn prepare(host: &mut Host, call: &Call) -> Result<Self> {
        let name: String = call.arguments.get("goal")?;
        // DOS is running by then, and looks at each character. A longer pause between lines does not help.
        let usual_rate = if name == ADT { "2400" } else { "9600" };
        let rate = call
            .options
            .get::<Option<String>>("boot_baud")?
            .unwrap_or_else(|| usual_rate.into());
        let goal = GOALS
            .iter()
            .find(|goal| goal.name == name)
            .ok_or_else(|| Error::invalid("no such goal"))?;
        if host.link.kind() == LinkKind::Udp {
            return Err(Error::other(
                "bootstrapping needs a serial line; give this session such a `link`",
            ));
        }
        let bytes = files::read(&host.root, goal.file)?;
        FILES
            .iter()
            .filter(|file| goal.loads.contains(&file.code))
            .try_for_each(|file| files::read(&host.root, file.name).map(drop))?;
        host.link.connect(Duration::from_secs(5))?;

        let command = CARD_RATES
            .iter()
            .find(|(known, _)| *known == rate)
            .map_or(14, |&(_, command)| command);
        host.confirm(&match goal.name {
            SOS => "On the Apple ///, press Ctrl-Open Apple-Reset. Type in and start the ten-line receiver\n\
                    from the page \"Apple /// Serial Bootstrapping\" of ADTPro's manual."
                .to_owned(),
            _ => format!(
                "On the Apple, at its prompt (Ctrl-Reset gets you there), set the card to {rate} baud. Type:\n  \
                 IN#2 and Return    2 is the serial card's slot\n  \
                 Ctrl-A, then {command}B   Ctrl-I on some cards; a card that shows APPLE SSC: needs Return too"
            ),
        })?;
        let pacing = Duration::from_millis(call.options.get("boot_pacing")?);
        Ok(Self {
            goal,
            bytes,
            baud: rate.parse().unwrap_or(9600),
            pacing,
        })
    }

    pub fn run(&self, host: &mut Host, loader: &mut Loader) -> Result<Value> {
        let usual = host.link.baud();
        let outcome = self.feed(host).and_then(|()| self.load(host, loader));
        // What a loader has started stays at the loader's rate.
        if outcome.is_err() || self.goal.loads.is_empty() {
            usual.map_or(Ok(()), |baud| host.link.set_baud(baud))?;
        }
        outcome.map(|()| json!(self.goal.afterwards))
    }

    fn feed(&self, host: &mut Host) -> Result<()> {
        if self.goal.name == SOS {
            host.link.set_baud(LOADER_BAUD)?;
            return loader::send_rest(host, self.goal.file, &self.bytes, 0);
        }
        host.link.set_baud(self.baud)?;
        // A file that has been through a Unix editor has lost its carriage returns.
        let ending = if self.bytes.contains(&b'\r') {
            b'\r'
        } else {
            b'\n'
        };
        let lines: Vec<&[u8]> = self
            .bytes
            .split_inclusive(|&byte| byte == ending)
            .filter(|line| ending == b'\n' || *line != b"\n")
            .collect();
        let (mut transfer, mut done) = (
            host.events.transfer(
                format!("boot/{}", self.goal.file),
                Some(self.bytes.len() as u64),
            ),
            0,
        );
        for (number, line) in lines.iter().enumerate() {
            let typed = line.iter().filter_map(|&byte| {
                if byte == ending {
                    Some(0x8d)
                } else {
                    Some(byte).filter(|&byte| byte != b'\n')
                }
            });
            let typed: Vec<u8> = typed.collect();
            let on_wire = Duration::from_secs(10 * typed.len() as u64)
                .checked_div(host.link.baud().unwrap_or(0));
            let gone_at = host.clock.elapsed() + on_wire.unwrap_or_default();
            host.link.send(&typed)?;
            // Nothing is acknowledged, so the pause has to start when the line has left. An adapter can hold it unseen.
            host.link.drain()?;
            host.clock
                .sleep(gone_at.saturating_sub(host.clock.elapsed()))?;
            let is_slow = number < 5 || number + 4 >= lines.len();
            host.clock.sleep(if is_slow {
                self.pacing.max(SLOW_LINE)
            } else {
                self.pacing
            })?;
            // The Apple echoes, and a loader's first request comes at a rate that we cannot read yet.
            while let echoed @ 1.. = host.link.peek(1, Duration::ZERO)?.len() {
                host.link.consume(echoed);
            }
            done += line.len();
            transfer.progress(if number + 1 == lines.len() {
                self.bytes.len()
            } else {
                done
            } as u64);
        }
        transfer.finished();
        Ok(())
    }

    /// Serves the loader until it has its last file.
    fn load(&self, host: &mut Host, loader: &mut Loader) -> Result<()> {
        let Some(&last) = self.goal.loads.last() else {
            return Ok(());
        };
        host.link.set_baud(LOADER_BAUD)?;
        loader.begin();
        let mut give_up = host.clock.elapsed() + LOADER_TIMEOUT;
        while let Some(left) = give_up
            .checked_sub(host.clock.elapsed())
            .filter(|left| !left.is_zero())
        {
            let code = match host.link.peek(1, left)?.first() {
                Some(&envelope::START) => match frames::read(&mut host.link)? {
                    Frame::Request(Request::BootFile(code)) => code,
                    _ => continue,
                },
                Some(&byte) if loader.answers_to(byte) => host.link.read_byte(left)?,
                _ => {
                    host.link.discard(1)?;
                    continue;
                }
            };
            loader.count(code).and_then(|()| loader::send(host, code))?;
            if code == last {
                return Ok(());
            }
            give_up = host.clock.elapsed() + LOADER_TIMEOUT;
        }
        Err(Error::other(format!(
            "the loader asks for nothing. If no text ran down the Apple's screen, check the slot and the cable; if it did, {TOO_FAST}"
        )))
    }
}
