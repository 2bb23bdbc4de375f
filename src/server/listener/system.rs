//! What the listener asks of Linux. Elsewhere it does without.

use tokio::net::TcpListener;

/// Raises the limit on open files as far as the system allows, and gives it if it is known.
pub(super) fn most_open_files() -> Option<usize> {
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        // If this is refused, the limit stays as it was.
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        getrlimit(Resource::Nofile).current?.try_into().ok()
    }
    #[cfg(not(target_os = "linux"))]
    None
}

/// Makes the port deaf to new handshakes, while those under way complete.
///
/// Closing a port resets the connections in its queue, whose clients have already sent their requests. A client whose
/// SYN is dropped instead sends it again, is refused, and knows that nothing was served.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(super) fn ignore_new_handshakes(listener: &TcpListener) {
    #[cfg(target_os = "linux")]
    {
        use socket2::{SockFilter, SockRef};
        // Classic BPF, which sees a segment from its TCP header on.
        const LOAD_BYTE: u16 = 0x30;
        const JUMP_IF_SET: u16 = 0x45;
        const KEEP_BYTES: u16 = 0x06;
        const FLAGS_OFFSET: u32 = 13;
        const SYN: u32 = 0x02;
        let drop_syn = [
            SockFilter::new(LOAD_BYTE, 0, 0, FLAGS_OFFSET),
            SockFilter::new(JUMP_IF_SET, 0, 1, SYN),
            SockFilter::new(KEEP_BYTES, 0, 0, 0),
            SockFilter::new(KEEP_BYTES, 0, 0, u32::MAX),
        ];
        if let Err(error) = SockRef::from(listener).attach_filter(&drop_syn) {
            tracing::debug!(%error, "cannot hold back new connections");
        }
    }
}
