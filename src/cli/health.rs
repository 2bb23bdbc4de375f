//! `despread health`: a probe for images that hold no curl. One status line is too little to link an HTTP client for.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::units;

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub(super) struct Health {
    /// The address that the service listens on
    #[arg(long, env = "DESPREAD_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = units::DEFAULT_ADDRESS, value_parser = units::address)]
    listen: SocketAddr,
    /// Ask /readyz, which also fails while the service drains, and not /healthz
    #[arg(long)]
    ready: bool,
}

impl Health {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let address = reachable(self.listen);
        let path = if self.ready { "/readyz" } else { "/healthz" };
        let line = status_line(address, path).map_err(|error| anyhow!("no answer from {address}: {error}"))?;
        ensure!(line.split(' ').nth(1) == Some("200"), "{address}{path} answered {:?}", line.trim_end());
        Ok(ExitCode::SUCCESS)
    }
}

/// Where to find, from this machine, a service that listens on `address`.
pub(super) fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}

fn status_line(address: SocketAddr, path: &str) -> std::io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").as_bytes())?;
    let mut line = String::new();
    BufReader::new(stream.take(1024)).read_line(&mut line)?;
    Ok(line)
}
