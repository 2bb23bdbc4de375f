//! Sending frames to a source block.

use anyhow::{Context as _, Result, ensure};
use zmq::{Context, Socket, SocketType};

use super::{PAUSE_MS, QUEUE, refuse_ipc, unless_empty};
use crate::cli::{console, interrupt};

/// A bound socket. Dropping it waits until what was sent has left.
pub(in crate::cli) struct Publisher(Socket);

impl Publisher {
    pub fn bind(address: &str, kind: SocketType) -> Result<Self> {
        refuse_ipc(address)?;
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
