//! Just enough of a browser, with every header under the test's control.

use crate::Wire;
use serde_json::Value;
use std::io::Read;

#[derive(Clone)]
pub struct Client {
    pub address: String,
    /// `Host` comes first.
    pub headers: Vec<String>,
}

pub struct Response {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Client {
    pub fn new(address: &str) -> Self {
        let port = address.rsplit(':').next().unwrap();
        Self {
            address: address.into(),
            headers: vec![format!("Host: localhost:{port}")],
        }
    }

    /// A client that also sends `header`, in place of any with the same name.
    #[must_use]
    pub fn with(&self, header: &str) -> Self {
        let mut client = self.clone();
        client
            .headers
            .retain(|other| other.split(':').next() != header.split(':').next());
        client.headers.push(header.into());
        client
    }

    /// Sends the head of a request such as `GET /`.
    pub fn begin(&self, request: &str, length: u64) -> Wire {
        let wire = Wire::tcp(&self.address);
        let headers = self.headers.join("\r\n");
        let rest = format!(
            "Connection: close\r\nContent-Type: application/json\r\nContent-Length: {length}"
        );
        wire.send(format!("{request} HTTP/1.1\r\n{headers}\r\n{rest}\r\n\r\n").as_bytes());
        wire
    }

    pub fn ask(&self, request: &str, body: &[u8]) -> Response {
        let wire = self.begin(request, body.len() as u64);
        // A refusal can come before the body has gone.
        let _ = wire.try_send(body);
        Response::from(wire)
    }

    pub fn get(&self, path: &str) -> Response {
        self.ask(&format!("GET {path}"), &[])
    }

    pub fn post(&self, path: &str, body: &Value) -> Response {
        self.ask(&format!("POST {path}"), body.to_string().as_bytes())
    }
}

impl From<Wire> for Response {
    fn from(mut wire: Wire) -> Self {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.extend(wire.read(1));
        }
        let head = String::from_utf8(head).unwrap();
        let status = head["HTTP/1.1 ".len()..][..3].parse().unwrap();
        let mut body = Vec::new();
        let _ = wire.file.read_to_end(&mut body);
        Self { status, head, body }
    }
}

impl Response {
    #[track_caller]
    pub fn json(self) -> Value {
        assert_eq!(self.status, 200, "{}", String::from_utf8_lossy(&self.body));
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub fn refused(self, status: u16, wanted: &str) {
        let text = String::from_utf8_lossy(&self.body);
        assert!(
            self.status == status && text.contains(wanted),
            "{}: {text}",
            self.status
        );
    }
}
