//! What the sockets of both directions share.

use anyhow::{Result, ensure};

/// Messages held in each direction. Past them a PUSH socket waits and a PUB socket drops.
pub(super) const QUEUE: i32 = 256;
/// Between attempts to connect, and between looks at whether to stop.
pub(super) const PAUSE_MS: u16 = 50;

/// Over a Unix socket, libzmq takes a hang-up for an error and throws away what it has yet to read, without a sign.
pub(super) fn refuse_ipc(address: &str) -> Result<()> {
    let cause = "over ipc:// ZeroMQ loses the last messages of a sender that leaves";
    ensure!(!address.starts_with("ipc://"), "{cause}; give tcp://HOST:PORT, as in tcp://127.0.0.1:5555");
    Ok(())
}

/// None where the call would have had to wait, or was interrupted.
pub(super) fn unless_empty<T>(result: zmq::Result<T>) -> Result<Option<T>> {
    match result {
        Err(zmq::Error::EAGAIN | zmq::Error::EINTR) => Ok(None),
        result => Ok(Some(result?)),
    }
}
