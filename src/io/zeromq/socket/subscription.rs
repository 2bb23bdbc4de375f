//! Connecting to a sink, of whichever kind it turns out to be, and again when it returns.

use std::net::ToSocketAddrs;
use std::time::Duration;

use anyhow::{Context as _, Result};
use zmq::{Context, Socket, SocketEvent, SocketType};

use super::common::{PAUSE_MS, QUEUE, refuse_ipc, unless_empty};
use super::messages::{Meeting, Messages};
use super::monitor::Monitor;
use crate::io::feed::Feed;

const MAX_MESSAGE: i64 = 64 << 20;
/// Each kind of socket has been refused twice by then.
const MISMATCHES_TO_WARN: u64 = 4;

/// A sink's address, to which connections are made for as long as samples are wanted.
pub(crate) struct Subscription {
    context: Context,
    address: String,
    topic: Option<String>,
    once: bool,
}

/// How a connection ended.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Unanswered,
    /// What answered does not talk to this type of socket.
    Mismatched,
    Left,
    Enough,
}

impl Subscription {
    pub fn new(address: &str, topic: Option<String>, once: bool) -> Result<Self> {
        refuse_ipc(address)?;
        // A sink's own address, copied from the flowgraph, may name every interface.
        let address =
            address.trim_end_matches('/').replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:");
        if let Some(host_and_port) = address.strip_prefix("tcp://") {
            host_and_port.to_socket_addrs().ok().context("it is not an address; give tcp://HOST:PORT")?;
        }
        Ok(Self { context: Context::new(), address, topic, once })
    }

    pub(in crate::io) fn feed(self, feed: &mut Feed<'_>) -> Result<()> {
        let address = &self.address;
        // The two kinds are tried in turn. PULL is first, since a PUSH sink may deal messages to any peer that calls.
        let mut kinds = if self.topic.is_some() { [zmq::SUB; 2] } else { [zmq::PULL, zmq::SUB] };
        let mut mismatches = 0;
        let mut meeting = Meeting::Running;
        loop {
            let ending = Connection::new(&self, kinds[0])?.feed(feed, meeting)?;
            match ending {
                Ending::Enough => break,
                Ending::Left if self.once => break,
                Ending::Left => {
                    feed.notes.note(&format!("{address} has left, or sent a message past 64 MiB; waiting for it"));
                    feed.restart()?;
                    mismatches = 0;
                    meeting = Meeting::Returned;
                }
                Ending::Mismatched => {
                    kinds.reverse();
                    mismatches += 1;
                    if mismatches == MISMATCHES_TO_WARN {
                        feed.notes.warn(&format!("{address} answers, but not as a PUSH or PUB sink; still trying"));
                    }
                }
                Ending::Unanswered if meeting == Meeting::Running => {
                    feed.notes.note(&format!("waiting for {address}"));
                    meeting = Meeting::Started;
                }
                Ending::Unanswered => {}
            }
            if ending != Ending::Mismatched || mismatches > 1 {
                std::thread::sleep(Duration::from_millis(PAUSE_MS.into()));
            }
        }
        Ok(())
    }
}

/// A socket that connects only once. Left to reconnect, it would join the samples of two runs without a seam.
struct Connection<'a> {
    subscription: &'a Subscription,
    kind: SocketType,
    socket: Socket,
}

impl<'a> Connection<'a> {
    fn new(subscription: &'a Subscription, kind: SocketType) -> Result<Self> {
        let Subscription { context, address, topic, .. } = subscription;
        let socket = context.socket(kind)?;
        socket.set_linger(0)?;
        socket.set_maxmsgsize(MAX_MESSAGE)?;
        socket.set_rcvhwm(QUEUE)?;
        socket.set_ipv6(address.contains('['))?;
        socket.set_handshake_ivl(5000)?;
        socket.set_connect_timeout(5000)?;
        // A sender that loses power says no goodbye. libzmq has these options only as .cargo/config.toml builds it.
        socket.set_tcp_keepalive(1)?;
        socket.set_tcp_keepalive_idle(10)?;
        socket.set_tcp_keepalive_intvl(2)?;
        socket.set_tcp_keepalive_cnt(5)?;
        // Turning reconnection off would also throw away the messages that are still unread when the sender leaves.
        socket.set_reconnect_ivl(i32::MAX / 4)?;
        if kind == zmq::SUB {
            socket.set_subscribe(topic.as_deref().unwrap_or_default().as_bytes())?;
        }
        Ok(Self { subscription, kind, socket })
    }

    fn feed(&self, feed: &mut Feed<'_>, meeting: Meeting) -> Result<Ending> {
        let wanted = [SocketEvent::HANDSHAKE_SUCCEEDED, SocketEvent::DISCONNECTED, SocketEvent::CONNECT_RETRIED];
        let monitor = Monitor::new(&self.subscription.context, &self.socket, &wanted)?;
        self.socket.connect(&self.subscription.address).context("cannot connect")?;
        let mut messages = Messages::new(self.kind, meeting);
        let mut greeted = false;
        loop {
            // Read before the messages, so that all that were sent before a disconnection are taken before it.
            let event = monitor.next_event()?;
            while !feed.is_done() && self.read_batch(&mut messages, feed)? {}
            match event {
                _ if feed.is_done() => return Ok(Ending::Enough),
                Some(SocketEvent::HANDSHAKE_SUCCEEDED) => greeted = true,
                Some(SocketEvent::DISCONNECTED) => return Ok(if greeted { Ending::Left } else { Ending::Mismatched }),
                Some(_) => return Ok(Ending::Unanswered),
                None => {
                    let mut sockets = [self.socket.as_poll_item(zmq::POLLIN), monitor.as_poll_item()];
                    unless_empty(zmq::poll(&mut sockets, PAUSE_MS.into()))?;
                }
            }
        }
    }

    /// Feeds the messages that are waiting. False if there were none.
    fn read_batch(&self, messages: &mut Messages, feed: &mut Feed<'_>) -> Result<bool> {
        let mut any = false;
        while !messages.is_full()
            && let Some(mut parts) = unless_empty(self.socket.recv_multipart(zmq::DONTWAIT))?
        {
            any = true;
            if self.kind == zmq::SUB && parts.len() > 1 {
                let key = parts.remove(0);
                // A subscription matches every key that it is the start of.
                if self.subscription.topic.as_ref().is_some_and(|topic| topic.as_bytes() != key) {
                    continue;
                }
                messages.check_key(key)?;
            }
            let message = if parts.len() == 1 { parts.remove(0) } else { parts.concat() };
            messages.read(&message, feed).or_else(|error| messages.flush(feed).and(Err(error)))?;
        }
        messages.flush(feed).map(|()| any)
    }
}
