//! The port that the transports share: HTTP/1.1, and HTTP/2 without TLS.
//!
//! Connections are accepted here since `axum::serve` limits neither their number nor how long they may stall.

mod activity;
mod admission;
mod bodies;
mod connection;
mod exchange;
mod pacing;
mod protocols;
mod router;
mod settings;
mod socket;
mod system;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use self::connection::Host;
pub(crate) use self::settings::Settings;
use crate::server::dispatch::Service;

/// At a shutdown, the time that handshakes under way get to complete.
const HANDSHAKE: Duration = Duration::from_millis(100);
const BACKLOG: u32 = 4096;

pub(crate) struct Server {
    listener: TcpListener,
    host: Arc<Host>,
    places: Arc<Semaphore>,
    /// For connections past the limit. Each is good for one request, so that probes and refusals get through.
    surplus_places: Arc<Semaphore>,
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
            places: Arc::new(Semaphore::new(settings.max_connections)),
            surplus_places: Arc::new(Semaphore::new(surplus_connections(settings.max_connections))),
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
        system::ignore_new_handshakes(&self.listener);
        let _ = tokio::time::timeout(HANDSHAKE, self.accept()).await;
        tokio::task::unconstrained(self.empty_backlog()).await;
        self.host.closing.cancel();
        self.connections.close();
        self.connections
    }

    async fn accept(&self) {
        loop {
            // While this waits, new connections stay in the system's backlog.
            let place = tokio::select! {
                biased;
                place = Arc::clone(&self.surplus_places).acquire_owned() => place,
                place = Arc::clone(&self.places).acquire_owned() => place,
            };
            // Which kind of place is free is decided when the connection comes. No other task takes one.
            drop(place);
            match self.listener.accept().await {
                Ok((stream, _)) => self.spawn(stream),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    // Most likely out of file descriptors, which only time cures.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    /// Takes the connections that still wait, with or without a place, so that each gets an answer.
    async fn empty_backlog(&self) {
        for _ in 0..BACKLOG {
            let next = std::future::poll_fn(|context| Poll::Ready(self.listener.poll_accept(context))).await;
            let Poll::Ready(Ok((stream, _))) = next else { return };
            self.spawn(stream);
        }
    }

    fn spawn(&self, stream: TcpStream) {
        let take = |places: &Arc<Semaphore>| Arc::clone(places).try_acquire_owned().ok();
        let place = take(&self.places);
        let surplus = place.is_none();
        let place = place.or_else(|| take(&self.surplus_places));
        let host = Arc::clone(&self.host);
        self.connections.spawn(async move {
            host.serve(stream, surplus).await;
            drop(place);
        });
    }
}

/// How many connections past the limit are taken. A probe waits behind any that are left in the backlog.
fn surplus_connections(max_connections: usize) -> usize {
    const FEWEST: usize = 64;
    const OTHER_FILES: usize = 32;
    let spare_files = system::most_open_files().map_or(0, |files| files.saturating_sub(max_connections + OTHER_FILES));
    (4 * max_connections).min(spare_files).max(FEWEST)
}
