//! ZeroMQ as GNU Radio speaks it: sinks bind, sources connect, and a message holds any number of items.

use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, ensure};
use zmq::{Context, Socket, SocketEvent, SocketType};

use super::framer::Framer;
use super::tags::{self, Tagged};
use crate::choice::quoted;
use crate::cli::{console, interrupt, units};

const MAX_MESSAGE: i64 = 64 << 20;
/// Messages held in each direction. Past them a PUSH socket waits and a PUB socket drops.
const QUEUE: i32 = 256;
/// Between attempts to connect, and between looks at whether Ctrl-C was pressed.
const PAUSE_MS: u16 = 50;
/// Messages that are waiting are detected together, up to this many bytes.
const BATCH: usize = 256 << 10;

pub(super) fn is_address(text: &str) -> bool {
    text.starts_with("tcp://") || text.starts_with("ipc://")
}

/// A sink's address, to which connections are made for as long as samples are wanted.
pub(super) struct Subscription {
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
        // A sink's own address, copied from the flowgraph, may name every interface.
        let address =
            address.trim_end_matches('/').replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:");
        if let Some(host_and_port) = address.strip_prefix("tcp://") {
            units::address(host_and_port).map_err(|_| anyhow!("it is not an address; give tcp://HOST:PORT"))?;
        }
        Ok(Self { context: Context::new(), address, topic, once })
    }

    pub fn feed(self, framer: &mut Framer) -> Result<()> {
        interrupt::listen(|| ())?;
        let address = &self.address;
        // The two kinds are tried in turn. PULL is first, since a PUSH sink may deal messages to any peer that calls.
        let mut kinds = if self.topic.is_some() { [zmq::SUB; 2] } else { [zmq::PULL, zmq::SUB] };
        let (mut failures, mut returning) = (0, false);
        for attempt in 0.. {
            let ending = Connection::open(&self, kinds[0], attempt)?.feed(framer, returning)?;
            match ending {
                Ending::Enough => break,
                Ending::Left if self.once => break,
                Ending::Left => {
                    console::note(format_args!("{address} has left, or sent a message past 64 MiB; waiting for it"));
                    framer.restart()?;
                    (failures, returning) = (0, true);
                }
                Ending::Mismatched => {
                    kinds.reverse();
                    failures += 1;
                    if failures == 4 {
                        console::warn(format_args!("{address} answers, but not as a PUSH or PUB sink; still trying"));
                    }
                }
                Ending::Unanswered if attempt == 0 => console::note(format_args!("waiting for {address}")),
                Ending::Unanswered => {}
            }
            if ending != Ending::Mismatched || failures > 1 {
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
    events: Socket,
}

impl<'a> Connection<'a> {
    fn open(subscription: &'a Subscription, kind: SocketType, attempt: u64) -> Result<Self> {
        let Subscription { context, address, topic, .. } = subscription;
        let (socket, events) = (context.socket(kind)?, context.socket(zmq::PAIR)?);
        socket.set_linger(0)?;
        socket.set_maxmsgsize(MAX_MESSAGE)?;
        socket.set_rcvhwm(QUEUE)?;
        socket.set_ipv6(address.contains('['))?;
        socket.set_handshake_ivl(5000)?;
        socket.set_connect_timeout(5000)?;
        // A sender that loses power says no goodbye.
        socket.set_tcp_keepalive(1)?;
        socket.set_tcp_keepalive_idle(10)?;
        socket.set_tcp_keepalive_intvl(2)?;
        // Turning reconnection off would also throw away the messages that are still unread when the sender leaves.
        socket.set_reconnect_ivl(i32::MAX / 4)?;
        if kind == zmq::SUB {
            socket.set_subscribe(topic.as_deref().unwrap_or_default().as_bytes())?;
        }
        let monitor = format!("inproc://events-{attempt}");
        let wanted = [SocketEvent::HANDSHAKE_SUCCEEDED, SocketEvent::DISCONNECTED, SocketEvent::CONNECT_RETRIED];
        socket.monitor(&monitor, wanted.iter().map(|event| i32::from(event.to_raw())).sum())?;
        events.connect(&monitor)?;
        socket.connect(address).context("cannot connect")?;
        Ok(Self { subscription, kind, socket, events })
    }

    fn feed(&self, framer: &mut Framer, returning: bool) -> Result<Ending> {
        let mut reader = Reader { kind: self.kind, returning, ..Reader::new() };
        let mut greeted = false;
        loop {
            // Read before the messages, so that all that were sent before a disconnection are taken before it.
            let event = self.next_event()?;
            while !interrupt::is_requested() && !framer.is_done() && self.read_batch(&mut reader, framer)? {}
            match event {
                _ if interrupt::is_requested() || framer.is_done() => return Ok(Ending::Enough),
                Some(SocketEvent::HANDSHAKE_SUCCEEDED) => greeted = true,
                Some(SocketEvent::DISCONNECTED) => return Ok(if greeted { Ending::Left } else { Ending::Mismatched }),
                Some(_) => return Ok(Ending::Unanswered),
                None => {
                    let mut sockets = [&self.socket, &self.events].map(|socket| socket.as_poll_item(zmq::POLLIN));
                    unless_empty(zmq::poll(&mut sockets, PAUSE_MS.into()))?;
                }
            }
        }
    }

    fn next_event(&self) -> Result<Option<SocketEvent>> {
        let parts = unless_empty(self.events.recv_multipart(zmq::DONTWAIT))?;
        Ok(parts.map(|parts| SocketEvent::from_raw(u16::from_ne_bytes([parts[0][0], parts[0][1]]))))
    }

    /// Detects the messages that are waiting. False if there were none.
    fn read_batch(&self, reader: &mut Reader, framer: &mut Framer) -> Result<bool> {
        let mut any = false;
        while reader.batch.len() < BATCH
            && let Some(mut parts) = unless_empty(self.socket.recv_multipart(zmq::DONTWAIT))?
        {
            any = true;
            if self.kind == zmq::SUB && parts.len() > 1 {
                let key = parts.remove(0);
                // A subscription matches every key that it is the start of.
                if self.subscription.topic.as_ref().is_some_and(|topic| topic.as_bytes() != key) {
                    continue;
                }
                reader.check_key(key)?;
            }
            let message = if parts.len() == 1 { parts.remove(0) } else { parts.concat() };
            reader.read(&message, framer).or_else(|error| reader.flush(framer).and(Err(error)))?;
        }
        reader.flush(framer).map(|()| any)
    }
}

fn unless_empty<T>(result: zmq::Result<T>) -> Result<Option<T>> {
    match result {
        Err(zmq::Error::EAGAIN | zmq::Error::EINTR) => Ok(None),
        result => Ok(Some(result?)),
    }
}

/// The messages of one connection.
struct Reader {
    kind: SocketType,
    returning: bool,
    key: Option<Vec<u8>>,
    /// Known from the first message.
    tagged: Option<bool>,
    /// The offset and the length of the last message.
    last: Option<(u64, u64)>,
    /// Known from two messages in a row.
    item_bytes: Option<u64>,
    /// A message that cannot be placed until the size of an item is known.
    unplaced: Option<(u64, Vec<u8>)>,
    batch: Vec<u8>,
}

impl Reader {
    fn new() -> Self {
        let (key, tagged, last, item_bytes, unplaced, batch) = Default::default();
        Self { kind: zmq::PULL, returning: false, key, tagged, last, item_bytes, unplaced, batch }
    }

    fn check_key(&mut self, key: Vec<u8>) -> Result<()> {
        let shown = |key: &[u8]| quoted(&String::from_utf8_lossy(key));
        let first = self.key.get_or_insert_with(|| key.clone());
        ensure!(*first == key, "it publishes under {} and {}; choose with --topic", shown(first), shown(&key));
        Ok(())
    }

    fn read(&mut self, message: &[u8], framer: &mut Framer) -> Result<()> {
        if message.is_empty() {
            return Ok(());
        }
        if self.tagged.is_none() {
            self.greet(tags::has_header(message));
        }
        if self.tagged == Some(false) {
            self.batch.extend_from_slice(message);
            return Ok(());
        }
        let Tagged { offset, payload } = tags::strip(message)?;
        if let Some((last_offset, bytes)) = self.last.replace((offset, payload.len() as u64))
            && let Some(items @ 1..) = offset.checked_sub(last_offset)
            && bytes > 0
            && bytes.is_multiple_of(items)
        {
            // A message lost between the two can only make an item seem smaller.
            self.item_bytes = self.item_bytes.max(Some(bytes / items));
        }
        match self.item_bytes.or((offset == 0).then_some(0)) {
            None => self.unplaced = Some((offset, payload.into())),
            Some(item_bytes) => {
                if let Some((offset, payload)) = self.unplaced.take() {
                    self.place(offset, item_bytes, &payload, framer)?;
                }
                self.place(offset, item_bytes, payload, framer)?;
            }
        }
        Ok(())
    }

    fn greet(&mut self, tagged: bool) {
        self.tagged = Some(tagged);
        let sink = if self.kind == zmq::SUB { "PUB" } else { "PUSH" };
        console::note(format_args!("receiving from a {sink} sink, {} tags", if tagged { "with" } else { "without" }));
        let doubt = match (self.returning, self.kind) {
            _ if tagged => return,
            (true, _) => "the sender has returned, so frame alignment may have been lost",
            (_, zmq::SUB) => "a PUB sink drops samples unnoticed, so frame alignment may have been lost",
            _ => return,
        };
        console::warn(format_args!("{doubt}; the next sample starts frame 0. Set Pass Tags in the sink to be sure"));
    }

    fn place(&mut self, offset: u64, item_bytes: u64, payload: &[u8], framer: &mut Framer) -> Result<()> {
        let position = offset.checked_mul(item_bytes).filter(|&position| position < 1 << 62);
        let position = position.with_context(|| format!("a tag header counts {offset} items, which cannot be"))?;
        if position != framer.position() + self.batch.len() as u64 {
            self.flush(framer)?;
            framer.jump(position)?;
        }
        self.batch.extend_from_slice(payload);
        Ok(())
    }

    fn flush(&mut self, framer: &mut Framer) -> Result<()> {
        let pushed = framer.push(&self.batch);
        self.batch.clear();
        pushed
    }
}

/// A bound socket. Dropping it waits until what was sent has left.
pub(super) struct Publisher(Socket);

impl Publisher {
    pub fn bind(address: &str, kind: SocketType) -> Result<Self> {
        let socket = Context::new().socket(kind)?;
        socket.set_sndhwm(QUEUE)?;
        socket.set_maxmsgsize(1 << 10)?;
        socket.set_sndtimeo(PAUSE_MS.into())?;
        socket.set_linger(if kind == zmq::PUSH { -1 } else { 1000 })?;
        socket.set_ipv6(address.contains('['))?;
        let bound = socket.bind(&address.replace("//localhost:", "//127.0.0.1:"));
        bound.with_context(|| format!("cannot bind {address} (give a free port, as in tcp://127.0.0.1:5556)"))?;
        let endpoint = socket.get_last_endpoint()?.unwrap_or_else(|_| address.into());
        console::note(format_args!("sending on {endpoint}"));
        Ok(Self(socket))
    }

    pub fn send(&self, bytes: &[u8]) -> Result<()> {
        while unless_empty(self.0.send(bytes, 0))?.is_none() {
            ensure!(!interrupt::is_requested(), "nobody took the last frames");
        }
        Ok(())
    }
}
