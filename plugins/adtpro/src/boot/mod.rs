//! Bootstrapping: the host types a program into the monitor of an Apple that has no disk.

mod files;
mod goals;
mod loader;
mod text_feed;

pub use loader::Loader;

use crate::frames::{self, Frame};
use crate::wire::envelope::{self, Request};
use goals::{ADT, GOALS, Goal, SOS};
use loader::{BAUD_HINT, FILES};
use retrohost_plugin_api::{
    Call, Description, Error, Host, LinkKind, Method, Parameter, Result, Value, json,
};
use std::time::Duration;

/// The loaders work at no other rate.
const LOADER_BAUD: u32 = 115_200;
/// The baud rates of a Super Serial Card, each with the number of the command that chooses it.
const CARD_RATES: [(&str, u8); 6] = [
    ("300", 6),
    ("1200", 8),
    ("2400", 10),
    ("4800", 12),
    ("9600", DEFAULT_CARD_COMMAND),
    ("19200", 15),
];
const DEFAULT_BAUD: u32 = 9600;
const DEFAULT_CARD_COMMAND: u8 = 14;
/// DOS is running when `adt` is typed, and looks at each character. A longer pause between lines
/// does not help.
const ADT_BAUD: u32 = 2400;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Enough for several tries: a loader asks again after two seconds of silence.
const LOADER_TIMEOUT: Duration = Duration::from_secs(20);

pub fn describe(description: Description) -> Description {
    let goal = Parameter::choice(
        "goal",
        &GOALS.map(|goal| goal.name),
        "What to start; `adtpro` is the usual one",
    );
    let rates = CARD_RATES.map(|(rate, _)| rate);
    let rate_help = "The baud rate at which a bootstrap types: 9600 unless set, and 2400 for `adt`";
    let pacing_help = "Milliseconds between typed lines";
    description
        .option(Parameter::choice("boot_baud", &rates, rate_help).optional())
        .option(Parameter::integer("boot_pacing", 15..=1000, pacing_help).default(250))
        .method(
            Method::new(
                "bootstrap",
                "Start an Apple that has no disk, over the serial line",
            )
            .argument(goal),
        )
}

/// A bootstrap whose files have all been found, and for which the Apple is ready.
pub struct Bootstrap {
    goal: &'static Goal,
    /// The contents of the goal's first file.
    bytes: Vec<u8>,
    baud: u32,
    /// The pause between typed lines.
    pacing: Duration,
}

impl Bootstrap {
    /// Finds every file before the user is told what to type.
    pub fn prepare(host: &mut Host, call: &Call) -> Result<Self> {
        let name: String = call.arguments.get("goal")?;
        let default_baud = if name == ADT { ADT_BAUD } else { DEFAULT_BAUD };
        let chosen_rate: Option<String> = call.options.get("boot_baud")?;
        let rate = chosen_rate.unwrap_or_else(|| default_baud.to_string());
        let Some(goal) = GOALS.iter().find(|goal| goal.name == name) else {
            return Err(Error::invalid("no such goal"));
        };
        if host.link.kind() == LinkKind::Udp {
            return Err(Error::other(
                "bootstrapping needs a serial line; give this session such a `link`",
            ));
        }
        let bytes = files::read(&host.root, goal.file)?;
        for file in &FILES {
            if goal.loads.contains(&file.code) {
                files::read(&host.root, file.name)?;
            }
        }
        host.link.connect(CONNECT_TIMEOUT)?;
        host.confirm(&instructions(goal, &rate))?;
        Ok(Self {
            goal,
            bytes,
            baud: rate.parse().unwrap_or(DEFAULT_BAUD),
            pacing: Duration::from_millis(call.options.get("boot_pacing")?),
        })
    }

    pub fn run(&self, host: &mut Host, loader: &mut Loader) -> Result<Value> {
        let original_baud = host.link.baud();
        let outcome = self.send_files(host, loader);
        // What a loader has started stays at the loader's rate.
        let keeps_loader_baud = outcome.is_ok() && !self.goal.loads.is_empty();
        if !keeps_loader_baud && let Some(baud) = original_baud {
            host.link.set_baud(baud)?;
        }
        outcome?;
        Ok(json!(self.goal.afterwards))
    }

    fn send_files(&self, host: &mut Host, loader: &mut Loader) -> Result<()> {
        if self.goal.name == SOS {
            host.link.set_baud(LOADER_BAUD)?;
            loader::send_rest(host, self.goal.file, &self.bytes, 0)?;
        } else {
            host.link.set_baud(self.baud)?;
            text_feed::type_file(host, self.goal.file, &self.bytes, self.pacing)?;
        }
        if let Some(&last_code) = self.goal.loads.last() {
            serve_loader(host, loader, last_code)?;
        }
        Ok(())
    }
}

/// What the user has to do on the Apple before the bootstrap starts.
fn instructions(goal: &Goal, rate: &str) -> String {
    if goal.name == SOS {
        return "On the Apple ///, press Ctrl-Open Apple-Reset. Type in and start the ten-line receiver\n\
                from the page \"Apple /// Serial Bootstrapping\" of ADTPro's manual."
            .to_owned();
    }
    let command = CARD_RATES
        .iter()
        .find(|(known, _)| *known == rate)
        .map_or(DEFAULT_CARD_COMMAND, |&(_, command)| command);
    format!(
        "On the Apple, at its prompt (Ctrl-Reset gets you there), set the card to {rate} baud. Type:\n  \
         IN#2 and Return    2 is the serial card's slot\n  \
         Ctrl-A, then {command}B   Ctrl-I on some cards; a card that shows APPLE SSC: needs Return too"
    )
}

/// Serves the loader until it has the file with `last_code`.
fn serve_loader(host: &mut Host, loader: &mut Loader, last_code: u8) -> Result<()> {
    host.link.set_baud(LOADER_BAUD)?;
    loader.begin();
    loop {
        let code = wait_for_request(host, loader)?;
        loader.count_request(code)?;
        loader::send(host, code)?;
        if code == last_code {
            return Ok(());
        }
    }
}

/// The code of the next file that the loader asks for. Any other input is skipped.
fn wait_for_request(host: &mut Host, loader: &Loader) -> Result<u8> {
    let deadline = host.clock.elapsed() + LOADER_TIMEOUT;
    loop {
        let time_left = deadline.saturating_sub(host.clock.elapsed());
        if time_left.is_zero() {
            return Err(Error::other(format!(
                "timed out waiting for the loader. If no text ran down the Apple's screen, check the slot and the cable; if it did, {BAUD_HINT}"
            )));
        }
        match host.link.peek(1, time_left)?.first() {
            Some(&envelope::START) => {
                if let Frame::Request(Request::BootFile(code)) = frames::read(&mut host.link)? {
                    return Ok(code);
                }
            }
            Some(&byte) if loader.is_bare_request(byte) => return host.link.read_byte(time_left),
            _ => host.link.discard(1)?,
        }
    }
}
