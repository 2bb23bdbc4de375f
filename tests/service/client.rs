//! Just enough HTTP/1.1 to misbehave on purpose.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Connection(BufReader<TcpStream>);

pub struct Reply {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Connection {
    pub fn open(address: &str) -> Self {
        Self::on(TcpStream::connect(address).unwrap())
    }

    pub fn on(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        assert!(self.try_write(bytes), "the server has closed the connection");
        self
    }

    pub fn try_write(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.0.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    /// `route` is a method and a path, and each header a whole line.
    pub fn head(&mut self, route: &str, headers: &[&str]) -> &mut Self {
        self.write([&[&*format!("{route} HTTP/1.1\r\nHost: test")], headers, &["\r\n"]].concat().join("\r\n"))
    }

    pub fn send(&mut self, route: &str, headers: &[&str], body: impl AsRef<[u8]>) -> &mut Self {
        let length = format!("Content-Length: {}", body.as_ref().len());
        self.head(route, &[headers, &[&length]].concat()).write(body)
    }

    /// Reads a reply, all but the chunks of a streamed body.
    pub fn reply(&mut self) -> Reply {
        let status = self.line().split(' ').nth(1).expect("a status line").parse().unwrap();
        let lines = std::iter::repeat_with(|| self.line());
        let headers = lines.map_while(|line| line.split_once(": ").map(|(name, value)| (name.into(), value.into())));
        let mut reply = Reply { status, headers: headers.collect(), body: Vec::new() };
        reply.body = self.bytes(reply.header("content-length").map_or(0, |length| length.parse().unwrap()));
        reply
    }

    /// The remaining lines of a streamed body.
    pub fn lines(&mut self) -> impl Iterator<Item = Value> {
        std::iter::from_fn(|| {
            let length = usize::from_str_radix(&self.line(), 16).unwrap();
            let chunk = self.bytes(length + 2);
            (length > 0).then(|| serde_json::from_slice(chunk.strip_suffix(b"\n\r\n").unwrap()).unwrap())
        })
    }

    /// Waits for the server to close the connection, and gives what it sent before.
    pub fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        match self.0.read_to_end(&mut rest) {
            Err(error) if error.kind() != ErrorKind::ConnectionReset => panic!("still open: {error}"),
            _ => rest,
        }
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end().into()
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(found, _)| found == name).map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!((self.status, self.header("content-type")), (200, Some("application/json")), "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> Value {
        let expected = (status, Some("application/problem+json"));
        assert_eq!((self.status, self.header("content-type")), expected, "{:.300}", self.text());
        assert_eq!(self.header("retry-after").is_some(), status == 503);
        let problem: Value = serde_json::from_slice(&self.body).unwrap();
        assert!(problem["status"] == status && problem["code"] == code && problem["title"].is_string(), "{problem}");
        problem
    }
}
