//! The reasons for which a sound request is turned away.

use crate::api::{Fault, Problem};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Refusal {
    Queue,
    Bytes,
    Connections,
    Simulations,
    Streams,
}

impl Refusal {
    pub(super) const ALL: [Self; 5] = [Self::Queue, Self::Bytes, Self::Connections, Self::Simulations, Self::Streams];

    pub(super) fn code(self) -> &'static str {
        match self {
            Self::Queue => "queue_full",
            Self::Bytes => "too_many_bytes",
            Self::Connections => "too_many_connections",
            Self::Simulations => "too_many_simulations",
            Self::Streams => "too_many_streams",
        }
    }

    pub(super) fn problem(self) -> Problem {
        let (cause, flag) = match self {
            Self::Queue => ("the queue is full", "--queue"),
            Self::Bytes => ("too many bytes of other requests and replies are in flight", "--max-in-flight"),
            Self::Connections => ("too many connections are open", "--max-connections"),
            Self::Simulations => ("too many simulations are running", "--max-simulations"),
            Self::Streams => ("the open streams hold all the memory that they may", "--max-memory"),
        };
        Problem::new(Fault::Unavailable, self.code(), format!("{cause} ({flag}); try again in a moment"))
    }
}
