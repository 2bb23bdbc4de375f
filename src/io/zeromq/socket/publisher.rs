//! Sending bits to a source block.

use anyhow::{Context as _, Result, ensure};
use zmq::{Context, Socket};

use super::common::{PAUSE_MS, QUEUE, refuse_ipc, unless_empty};
use crate::io::zeromq::pattern::Pattern;

/// A bound socket. Dropping it waits until what was sent has left.
pub(crate) struct Publisher {
    socket: Socket,
    endpoint: String,
}

impl Publisher {
    pub fn bind(address: &str, pattern: Pattern) -> Result<Self> {
        refuse_ipc(address)?;
        let socket = Context::new().socket(if pattern == Pattern::Push { zmq::PUSH } else { zmq::PUB })?;
        socket.set_sndhwm(QUEUE)?;
        socket.set_maxmsgsize(1 << 10)?;
        socket.set_sndtimeo(PAUSE_MS.into())?;
        socket.set_linger(if pattern == Pattern::Push { -1 } else { 1000 })?;
        socket.set_ipv6(address.contains('['))?;
        let bound = socket.bind(&address.replace("//localhost:", "//127.0.0.1:"));
        bound.with_context(|| format!("cannot bind {address} (give a free port, as in tcp://127.0.0.1:5556)"))?;
        let endpoint = socket.get_last_endpoint()?.unwrap_or_else(|_| address.into());
        Ok(Self { socket, endpoint })
    }

    /// The address that was bound, with its port.
    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// Sends one message, waiting for a reader until `give_up` says otherwise.
    pub fn send(&self, bytes: &[u8], give_up: impl Fn() -> bool) -> Result<()> {
        while unless_empty(self.socket.send(bytes, 0))?.is_none() {
            ensure!(!give_up(), "nobody took the last bits");
        }
        Ok(())
    }
}
