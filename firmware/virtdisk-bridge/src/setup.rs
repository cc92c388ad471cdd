//! The dialogue in a terminal by which a Wi-Fi bridge is set up.

use crate::settings::WifiSettings;
use core::fmt::{self, Write};

const HELP: &str = "\
network NAME        the Wi-Fi network (2.4 GHz)\r
password TEXT       its password; nothing for an open network\r
server HOST[:PORT]  where retrohost runs; the port is 12345 unless given\r
show                the settings, and how the bridge is connected\r
save                store them and restart\r
";
const PASSWORD: &[u8] = b"password ";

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
    line: heapless::Vec<u8, 160>,
    is_too_long: bool,
    previous: u8,
}

impl Setup {
    /// Starts from the stored settings.
    pub const fn new(settings: WifiSettings) -> Self {
        Self {
            settings,
            line: heapless::Vec::new(),
            is_too_long: false,
            previous: 0,
        }
    }

    /// Takes a byte, and writes its echo and any answer. `state` is how the bridge is connected, in words.
    pub fn take(
        &mut self,
        byte: u8,
        state: &str,
        out: &mut impl Write,
    ) -> Result<Option<Action>, fmt::Error> {
        match (core::mem::replace(&mut self.previous, byte), byte) {
            (b'\r', b'\n') => {}
            (_, b'\r' | b'\n') => return self.end_line(state, out),
            (_, 0x08 | 0x7f) if !self.line.is_empty() => {
                // The whole of a UTF-8 character.
                while self.line.pop().is_some_and(|last| last & 0xc0 == 0x80) {}
                out.write_str("\x08 \x08")?;
            }
            (_, ..0x20 | 0x7f) => {}
            _ => {
                let is_secret = self.line.starts_with(PASSWORD);
                self.is_too_long |= self.line.push(byte).is_err();
                match byte {
                    0x80..0xc0 => {}
                    _ if is_secret => out.write_char('*')?,
                    _ => out.write_char(if byte.is_ascii() { byte.into() } else { '?' })?,
                }
            }
        }
        Ok(None)
    }

    fn end_line(
        &mut self,
        state: &str,
        out: &mut impl Write,
    ) -> Result<Option<Action>, fmt::Error> {
        let (line, is_too_long) = (
            core::mem::take(&mut self.line),
            core::mem::take(&mut self.is_too_long),
        );
        out.write_str("\r\n")?;
        let line = core::str::from_utf8(&line)
            .map(str::trim_start)
            .map(|line| line.split_once(' ').unwrap_or((line, "")));
        let outcome = match line {
            _ if is_too_long => Err("that line is too long"),
            Err(_) => Err("that is not UTF-8; set the terminal to it"),
            Ok(("save", _)) if self.settings.is_complete() => {
                out.write_str("saving, and restarting\r\n")?;
                return Ok(Some(Action::Save));
            }
            Ok(("save", _)) => Err("set the network and the server first"),
            Ok(("show", _)) => Ok(self.show(state, out)?),
            Ok(("" | "help", _)) => Ok(out.write_str(HELP)?),
            Ok((name, value)) => self.set(name, value),
        };
        if let Err(problem) = outcome {
            write!(out, "error: {problem}\r\n")?;
        }
        out.write_str("> ").map(|()| None)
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
        let settings = &mut self.settings;
        match name {
            "network" => {
                let name = value.try_into().ok().filter(|_| !value.is_empty());
                settings.network = name.ok_or("a network's name has 1 to 32 bytes")?;
            }
            "password" => {
                let password = value
                    .try_into()
                    .ok()
                    .filter(|_| !(1..8).contains(&value.len()));
                settings.password = password.ok_or("a password has 8 to 63 bytes")?;
            }
            "server" => {
                let (host, port) = value
                    .trim()
                    .split_once(':')
                    .unwrap_or((value.trim(), "12345"));
                let port = port
                    .parse()
                    .ok()
                    .filter(|port| (1..u16::MAX).contains(port));
                let is_name = !host.is_empty()
                    && host
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
                let host = host.try_into().ok().filter(|_| is_name);
                (settings.server, settings.port) = (
                    host.ok_or("the server is an IPv4 address or a name of up to 128 letters")?,
                    port.ok_or("the port is a number from 1 to 65534")?,
                );
            }
            _ => return Err("no such command; `help` lists them"),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn type_in(setup: &mut Setup, text: &str) -> (heapless::String<1024>, Option<Action>) {
        let mut out = heapless::String::new();
        let action = text
            .bytes()
            .filter_map(|byte| setup.take(byte, "joining", &mut out).unwrap())
            .last();
        (out, action)
    }

    #[test]
    fn settings_are_typed_with_any_line_ending_and_the_password_is_never_shown() {
        let mut setup = Setup::new(WifiSettings::default());
        let (out, action) = type_in(
            &mut setup,
            "network My Nü\x7fet\r\npassword top secret\nserver pi.local:99\rshow\rsave\r",
        );
        let WifiSettings {
            network,
            password,
            server,
            port,
        } = &setup.settings;
        assert_eq!(
            (&network[..], &password[..], &server[..], *port),
            ("My Net", "top secret", "pi.local", 99)
        );
        assert!(
            action == Some(Action::Save)
                && out.contains("state    joining")
                && !out.contains("secret"),
            "{out}"
        );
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
            assert!(
                out.contains(problem)
                    && action.is_none()
                    && setup.settings == WifiSettings::default(),
                "{out}"
            );
        }
    }
}
