//! The bound on the memory of the commands that run in process.

use bytesize::ByteSize;

use super::units;
use crate::api::Limits;

#[derive(clap::Args)]
pub(super) struct MemoryArgs {
    /// Refuse work that needs more memory than this
    #[arg(long, value_name = "SIZE", value_parser = units::size, default_value = "4GiB")]
    max_memory: ByteSize,
}

impl MemoryArgs {
    /// The service's limits on replies and on work protect other clients, of which a command has none.
    pub fn limits(&self) -> Limits {
        Limits { max_memory: self.max_memory.0 as usize, max_reply: usize::MAX, max_work: f64::MAX, ..Limits::DEFAULT }
    }
}
