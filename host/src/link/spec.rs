//! Links as users write them.

use ipnet::IpNet;
use retrohost_plugin_api::{Error, LinkKind, Result, suggest};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkSpec {
    Serial(PathBuf),
    Pty(PathBuf),
    TcpListen(SocketAddr),
    UdpListen(SocketAddr),
    Tcp { host: String, port: u16 },
}

impl LinkSpec {
    pub fn kind(&self) -> LinkKind {
        match self {
            Self::Serial(_) | Self::Pty(_) => LinkKind::Serial,
            Self::TcpListen(_) | Self::Tcp { .. } => LinkKind::Tcp,
            Self::UdpListen(_) => LinkKind::Udp,
        }
    }

    /// The address that it waits on, if it waits on one.
    pub fn listens_on(&self) -> Option<SocketAddr> {
        match self {
            Self::TcpListen(address) | Self::UdpListen(address) => Some(*address),
            _ => None,
        }
    }
}

impl FromStr for LinkSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if text.starts_with(['/', '.']) {
            return Ok(Self::Serial(text.into()));
        }
        match text.split_once(':') {
            None | Some((_, "")) => Err(invalid_link(
                text,
                "write a port such as /dev/ttyUSB0, or tcp-listen:PORT, udp-listen:PORT, tcp:HOST:PORT or pty:PATH",
            )),
            Some(("serial", path)) => Ok(Self::Serial(path.into())),
            Some(("pty", path)) => Ok(Self::Pty(path.into())),
            Some(("tcp-listen", rest)) => parse_listen_address(text, rest).map(Self::TcpListen),
            Some(("udp-listen", rest)) => parse_listen_address(text, rest).map(Self::UdpListen),
            Some(("tcp", rest)) => parse_host_and_port(text, rest),
            Some((kind, _)) => Err(suggest::unknown(
                "kind of link",
                kind,
                ["serial", "tcp-listen", "udp-listen", "tcp", "pty"],
            )),
        }
    }
}

fn invalid_link(link: &str, advice: &str) -> Error {
    Error::invalid(format!("invalid link `{link}`: {advice}"))
}

/// Here and below, `link` is the whole text, for the error.
fn parse_port(link: &str, port: &str) -> Result<u16> {
    port.parse()
        .map_err(|_| invalid_link(link, "it must end in a port number, up to 65535"))
}

/// Reads `PORT` or `ADDRESS:PORT`.
fn parse_listen_address(link: &str, text: &str) -> Result<SocketAddr> {
    let (address, port) = text.rsplit_once(':').unwrap_or(("", text));
    let address = match address.trim_matches(['[', ']']) {
        "" | "localhost" => IpAddr::from(Ipv4Addr::LOCALHOST),
        other => other.parse().map_err(|_| {
            invalid_link(
                link,
                "listen on an IP address, such as 127.0.0.1 or 0.0.0.0",
            )
        })?,
    };
    Ok(SocketAddr::new(address, parse_port(link, port)?))
}

fn parse_host_and_port(link: &str, text: &str) -> Result<LinkSpec> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && !host.contains('/') => Ok(LinkSpec::Tcp {
            host: host.trim_matches(['[', ']']).into(),
            port: parse_port(link, port)?,
        }),
        _ => Err(invalid_link(
            link,
            "write tcp:HOST:PORT to dial, or tcp-listen:PORT to wait",
        )),
    }
}

impl fmt::Display for LinkSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) if path.is_absolute() => write!(f, "{}", path.display()),
            Self::Serial(path) => write!(f, "serial:{}", path.display()),
            Self::Pty(path) => write!(f, "pty:{}", path.display()),
            Self::TcpListen(address) => write!(f, "tcp-listen:{address}"),
            Self::UdpListen(address) => write!(f, "udp-listen:{address}"),
            Self::Tcp { host, port } if host.contains(':') => write!(f, "tcp:[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "tcp:{host}:{port}"),
        }
    }
}

/// Who may reach a listener. With no list, anybody who can reach its address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Allow(pub Option<Vec<IpNet>>);

impl Allow {
    pub fn parse_network(text: &str) -> Result<IpNet> {
        let text = text.trim();
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
            .map_err(|_| {
                Error::invalid(format!(
                    "invalid address or network `{text}`: write 192.168.1.20 or 192.168.1.0/24"
                ))
            })
    }

    pub fn admits(&self, peer: SocketAddr) -> bool {
        // A listener on [::] sees IPv4 peers as ::ffff:a.b.c.d.
        let address = peer.ip().to_canonical();
        let admitted = self
            .0
            .as_ref()
            .is_none_or(|networks| networks.iter().any(|network| network.contains(&address)));
        if !admitted {
            tracing::warn!(
                "turned {address} away; if that is your machine, add it to this session's `allow`"
            );
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_parses_and_listeners_default_to_loopback() {
        for (text, shown) in [
            (
                "/dev/serial/by-path/pci-0000:00:14.0",
                "/dev/serial/by-path/pci-0000:00:14.0",
            ),
            ("serial:/dev/ttyUSB0", "/dev/ttyUSB0"),
            ("pty:altair", "pty:altair"),
            ("tcp-listen:8800", "tcp-listen:127.0.0.1:8800"),
            ("udp-listen::6502", "udp-listen:127.0.0.1:6502"),
            ("tcp-listen:[::]:1", "tcp-listen:[::]:1"),
            ("tcp:amiga.local:356", "tcp:amiga.local:356"),
            ("tcp:[::1]:356", "tcp:[::1]:356"),
        ] {
            assert_eq!(text.parse::<LinkSpec>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn mistakes_get_advice() {
        for (text, advice) in [
            ("COM3", "/dev/ttyUSB0"),
            ("tcp:8800", "tcp-listen:PORT"),
            ("tcp-listen:70000", "65535"),
            ("tcp_listen:1", "did you mean `tcp-listen`"),
        ] {
            assert!(
                text.parse::<LinkSpec>()
                    .unwrap_err()
                    .to_string()
                    .contains(advice),
                "{text}"
            );
        }
    }

    #[test]
    fn allow_matches_networks_whichever_way_the_address_is_written() {
        let allow = Allow(Some(vec![Allow::parse_network("127.0.1.0/24").unwrap()]));
        assert!(allow.admits("127.0.1.9:1".parse().unwrap()));
        assert!(allow.admits("[::ffff:127.0.1.9]:1".parse().unwrap()));
        assert!(!allow.admits("127.0.0.1:1".parse().unwrap()));
        assert!(!Allow(Some(Vec::new())).admits("127.0.0.1:1".parse().unwrap()));
    }
}
