//! The port that the transports share: HTTP/1.1, and HTTP/2 without TLS.
//!
//! Connections are accepted here since `axum::serve` limits neither their number nor how long they may stall.

mod activity;
mod connection;
mod exchange;
mod reply;
mod router;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use self::connection::Host;
use crate::server::dispatch::Service;

/// Connections past the limit that are still accepted, each for one request, so that probes and refusals get through.
const SURPLUS_CONNECTIONS: usize = 64;
const BACKLOG: u32 = 4096;

/// How much a client's connection may hold, and for how long.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub max_connections: usize,
    /// For the whole head of a request.
    pub header_timeout: Duration,
    /// For the next bytes of a body, in either direction.
    pub stall_timeout: Duration,
    /// For the next request.
    pub keep_alive: Duration,
}

pub(crate) struct Server {
    listener: TcpListener,
    host: Arc<Host>,
    places: Arc<Semaphore>,
    connections: TaskTracker,
}

impl Server {
    pub fn bind(address: SocketAddr, service: Arc<Service>, settings: Settings) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // On Windows the option would let two servers share the port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        Ok(Self {
            listener: socket.listen(BACKLOG)?,
            host: Arc::new(Host::new(service, settings)),
            places: Arc::new(Semaphore::new(settings.max_connections + SURPLUS_CONNECTIONS)),
            connections: TaskTracker::new(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves until `stop` resolves, then closes the port. The tracker tells when the last request is answered.
    pub async fn serve_until(self, stop: impl Future<Output = ()>) -> TaskTracker {
        tokio::select! {
            () = self.accept() => {}
            () = stop => {}
        }
        self.host.closing.cancel();
        self.connections.close();
        self.connections
    }

    async fn accept(&self) {
        while let Ok(place) = Arc::clone(&self.places).acquire_owned().await {
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    let surplus = self.places.available_permits() < SURPLUS_CONNECTIONS;
                    let host = Arc::clone(&self.host);
                    self.connections.spawn(async move {
                        host.serve(stream, surplus).await;
                        drop(place);
                    });
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    // Most likely out of file descriptors, which only time cures.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}
