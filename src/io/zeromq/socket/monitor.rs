//! Hearing what happens to a socket's connection.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use zmq::{Context, PollItem, Socket, SocketEvent};

use super::common::unless_empty;

/// The events of a socket, for as long as this lives.
pub(super) struct Monitor<'a> {
    watched: &'a Socket,
    events: Socket,
}

impl<'a> Monitor<'a> {
    pub fn new(context: &Context, watched: &'a Socket, wanted: &[SocketEvent]) -> Result<Self> {
        let monitor = Self { watched, events: context.socket(zmq::PAIR)? };
        let address = unused_address();
        watched.monitor(&address, wanted.iter().map(|event| i32::from(event.to_raw())).sum())?;
        monitor.events.connect(&address)?;
        Ok(monitor)
    }

    pub fn next_event(&self) -> Result<Option<SocketEvent>> {
        let parts = unless_empty(self.events.recv_multipart(zmq::DONTWAIT))?;
        Ok(parts.map(|parts| SocketEvent::from_raw(u16::from_ne_bytes([parts[0][0], parts[0][1]]))))
    }

    pub fn as_poll_item(&self) -> PollItem<'_> {
        self.events.as_poll_item(zmq::POLLIN)
    }
}

impl Drop for Monitor<'_> {
    /// libzmq's one I/O thread waits until each event is taken, so an event with no listener would stop every socket
    /// of the context for good. Closing the watched socket is no cure: it goes on reporting for a moment.
    fn drop(&mut self) {
        // The crate cannot remove a monitor, so one that wants nothing takes its place. Even a failure ends the old.
        let _ = self.watched.monitor(&unused_address(), 0);
    }
}

/// A closed socket gives up its address only some time later.
fn unused_address() -> String {
    static TAKEN: AtomicU64 = AtomicU64::new(0);
    format!("inproc://events-{}", TAKEN.fetch_add(1, Ordering::Relaxed))
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;
    use std::sync::mpsc::channel;
    use std::time::Duration;

    use super::*;

    #[test]
    fn events_after_the_monitor_has_gone_hold_nothing_up() {
        let context = Context::new();
        let peer = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = context.socket(zmq::PULL).unwrap();
        socket.set_reconnect_ivl(1).unwrap();
        drop(Monitor::new(&context, &socket, &[SocketEvent::DISCONNECTED]).unwrap());
        socket.connect(&format!("tcp://{}", peer.local_addr().unwrap())).unwrap();

        // The peer hangs up on each call. Only an I/O thread that is past that event makes the next.
        let (done, calls) = channel();
        std::thread::spawn(move || done.send(peer.incoming().take(10).flatten().count()));
        assert_eq!(calls.recv_timeout(Duration::from_secs(30)), Ok(10));
    }
}
