//! The dialogue in a terminal by which a Wi-Fi bridge is set up.

use crate::settings::{DEFAULT_PORT, WifiSettings};
use core::fmt::{self, Write};
use retrohost_virtdisk_wire::CONTROL_PORT_OFFSET;

const HELP: &str = "\
network NAME        the Wi-Fi network (2.4 GHz)\r
password TEXT       its password; nothing for an open network\r
server HOST[:PORT]  where retrohost runs; the port is 12345 unless given\r
show                the settings, and how the bridge is connected\r
save                store them and restart\r
";
/// What follows this in a line is not echoed.
const PASSWORD_COMMAND: &[u8] = b"password ";
const MIN_PASSWORD_LENGTH: usize = 8;
/// The control port needs the number above it.
const MAX_PORT: u16 = u16::MAX - CONTROL_PORT_OFFSET;
const MAX_LINE_LENGTH: usize = 160;
const BACKSPACE: u8 = 0x08;
const DELETE: u8 = 0x7f;
/// Erases the last character in the terminal.
const ERASE: &str = "\x08 \x08";

/// Whether a byte continues a UTF-8 character, rather than starting one.
fn is_continuation(byte: u8) -> bool {
    (byte & 0b1100_0000) == 0b1000_0000
}

fn is_host_name(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    !text.is_empty() && text.bytes().all(is_allowed)
}

/// What the board crate is asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Store the settings and restart.
    Save,
}

/// Takes what is typed, and edits the settings.
pub struct Setup {
    /// As edited so far.
    pub settings: WifiSettings,
    line: heapless::Vec<u8, MAX_LINE_LENGTH>,
    is_too_long: bool,
    previous_byte: u8,
}

impl Setup {
    /// Starts from the stored settings.
    pub const fn new(settings: WifiSettings) -> Self {
        Self {
            settings,
            line: heapless::Vec::new(),
            is_too_long: false,
            previous_byte: 0,
        }
    }

    /// Takes a byte, and writes its echo and any answer. `state` is how the bridge is connected, in
    /// words.
    pub fn take(
        &mut self,
        byte: u8,
        state: &str,
        out: &mut impl Write,
    ) -> Result<Option<Action>, fmt::Error> {
        let previous_byte = core::mem::replace(&mut self.previous_byte, byte);
        match byte {
            b'\n' if previous_byte == b'\r' => {}
            b'\r' | b'\n' => return self.end_line(state, out),
            BACKSPACE | DELETE if !self.line.is_empty() => {
                // Remove the whole of a UTF-8 character.
                while self.line.pop().is_some_and(is_continuation) {}
                out.write_str(ERASE)?;
            }
            _ if byte.is_ascii_control() => {}
            _ => self.append(byte, out)?,
        }
        Ok(None)
    }

    /// Adds a byte to the line, and echoes one character for each that is typed.
    fn append(&mut self, byte: u8, out: &mut impl Write) -> fmt::Result {
        let is_secret = self.line.starts_with(PASSWORD_COMMAND);
        if self.line.push(byte).is_err() {
            self.is_too_long = true;
        }
        if is_continuation(byte) {
            return Ok(());
        }
        let echo = if is_secret {
            '*'
        } else if byte.is_ascii() {
            byte.into()
        } else {
            '?'
        };
        out.write_char(echo)
    }

    fn end_line(
        &mut self,
        state: &str,
        out: &mut impl Write,
    ) -> Result<Option<Action>, fmt::Error> {
        let line = core::mem::take(&mut self.line);
        let is_too_long = core::mem::take(&mut self.is_too_long);
        out.write_str("\r\n")?;
        let command_and_value = core::str::from_utf8(&line)
            .map(str::trim_start)
            .map(|line| line.split_once(' ').unwrap_or((line, "")));
        let outcome = match command_and_value {
            _ if is_too_long => Err("that line is too long"),
            Err(_) => Err("invalid text; set the terminal to UTF-8"),
            Ok(("save", _)) if self.settings.is_complete() => {
                out.write_str("saving, and restarting\r\n")?;
                return Ok(Some(Action::Save));
            }
            Ok(("save", _)) => Err("set the network and the server first"),
            Ok(("show", _)) => {
                self.show(state, out)?;
                Ok(())
            }
            Ok(("" | "help", _)) => {
                out.write_str(HELP)?;
                Ok(())
            }
            Ok((name, value)) => self.set(name, value),
        };
        if let Err(problem) = outcome {
            write!(out, "error: {problem}\r\n")?;
        }
        out.write_str("> ")?;
        Ok(None)
    }

    fn show(&self, state: &str, out: &mut impl Write) -> fmt::Result {
        let WifiSettings {
            network,
            password,
            server,
            port,
        } = &self.settings;
        let password = if password.is_empty() {
            "(none)"
        } else {
            "(set)"
        };
        write!(
            out,
            "network  {network}\r\npassword {password}\r\nserver   {server}:{port}\r\nstate    {state}\r\n"
        )
    }

    /// Spaces count in a network's name and password.
    fn set(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        match name {
            "network" => match value.try_into() {
                Ok(network) if !value.is_empty() => self.settings.network = network,
                _ => return Err("the network's name must be 1 to 32 bytes long"),
            },
            "password" => match value.try_into() {
                Ok(password) if value.is_empty() || value.len() >= MIN_PASSWORD_LENGTH => {
                    self.settings.password = password;
                }
                _ => return Err("the password must be 8 to 63 bytes long"),
            },
            "server" => self.set_server(value.trim())?,
            _ => return Err("no such command; `help` lists them"),
        }
        Ok(())
    }

    fn set_server(&mut self, address: &str) -> Result<(), &'static str> {
        let (host, port) = match address.split_once(':') {
            Some((host, port)) => (host, port.parse().ok()),
            None => (address, Some(DEFAULT_PORT)),
        };
        let server = match host.try_into() {
            Ok(server) if is_host_name(host) => server,
            _ => {
                return Err("the server must be an IPv4 address or a name of up to 128 characters");
            }
        };
        let Some(port @ 1..=MAX_PORT) = port else {
            return Err("the port must be a number from 1 to 65534");
        };
        self.settings.server = server;
        self.settings.port = port;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn type_in(setup: &mut Setup, text: &str) -> (heapless::String<1024>, Option<Action>) {
        let mut out = heapless::String::new();
        let mut action = None;
        for byte in text.bytes() {
            action = setup.take(byte, "joining", &mut out).unwrap().or(action);
        }
        (out, action)
    }

    #[test]
    fn settings_are_typed_with_any_line_ending_and_the_password_is_never_shown() {
        let mut setup = Setup::new(WifiSettings::default());
        let (out, action) = type_in(
            &mut setup,
            "network My Nü\x7fet\r\npassword top secret\nserver pi.local:99\rshow\rsave\r",
        );
        assert_eq!(setup.settings.network, "My Net");
        assert_eq!(setup.settings.password, "top secret");
        assert_eq!(setup.settings.server, "pi.local");
        assert_eq!(setup.settings.port, 99);
        assert_eq!(action, Some(Action::Save));
        assert!(out.contains("state    joining"), "{out}");
        assert!(!out.contains("secret"), "{out}");
    }

    #[test]
    fn a_mistake_is_named_and_changes_nothing() {
        for (line, problem) in [
            ("save\r", "set the network"),
            ("password short\r", "8 to 63"),
            ("server pi:65535\r", "1 to 65534"),
            ("server http://pi\r", "the port"),
            ("server a b\r", "IPv4"),
            ("network 123456789012345678901234567890123\r", "1 to 32"),
            ("AT+CGMI\r", "`help`"),
        ] {
            let mut setup = Setup::new(WifiSettings::default());
            let (out, action) = type_in(&mut setup, line);
            assert!(out.contains(problem), "{out}");
            assert_eq!(action, None, "{out}");
            assert_eq!(setup.settings, WifiSettings::default(), "{out}");
        }
    }
}
