//! The most that one request may ask for.

use bytesize::ByteSize;
use serde::Serialize;
use utoipa::ToSchema;

use crate::detectors::Cost;
use crate::receiver::Demand;
use crate::{Error, Result};

/// The most that one request may ask for. A request past any of these is refused with 413.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub(crate) struct Limits {
    /// Bytes of a request body.
    pub max_body: usize,
    /// Bytes of a reply, reckoning every number at its longest.
    pub max_reply: usize,
    /// Bytes of working memory, prepared codes included.
    pub max_memory: usize,
    /// Users times chips.
    pub max_code_size: usize,
    /// Iterations of a detector.
    pub max_iterations: usize,
    /// Multiply-adds of a detection, if every frame ran all its iterations.
    pub max_work: f64,
    /// Multiply-adds of a simulation, if every trial ran.
    pub max_simulation_work: f64,
}

impl Limits {
    /// The service's limits where no flag changes them.
    pub const DEFAULT: Self = Self {
        max_body: 64 << 20,
        max_reply: 512 << 20,
        max_memory: 1 << 30,
        max_code_size: 1 << 28,
        max_iterations: crate::frames::MAX_ITERATIONS,
        max_work: 1e13,
        max_simulation_work: 1e15,
    };

    /// The most that an iteration's diagnostics take as JSON.
    pub const ITERATION_BYTES: usize = 160;

    /// One more iteration than a reply has room for.
    pub fn max_trace(&self) -> usize {
        self.max_reply / Self::ITERATION_BYTES + 1
    }

    pub fn check_body(&self, bytes: usize) -> Result<()> {
        require(bytes <= self.max_body, "", || {
            format!(
                "the body has {bytes} bytes or more, past the limit of {} (--max-body); send fewer frames at a time, \
                 raw samples, or packed codes",
                self.max_body
            )
        })
    }

    pub fn check_codes(&self, field: &str, users: usize, chips: usize) -> Result<()> {
        let size = users as u128 * chips as u128;
        let limit = self.max_code_size;
        let fix = "use fewer or shorter codes";
        require(size <= limit as u128, field, || {
            format!("{users} users of {chips} chips make {size} chips, past the limit of {limit}; {fix}")
        })?;
        // Rows and columns are padded to whole vectors, which matters when there are very few of either.
        self.check_memory(field, (users as f64 + 64.0) * (chips as f64 + 64.0) / 8.0, fix)
    }

    /// For codes that change with every frame, of this many frames, users and chips.
    pub fn check_code_frames(&self, (frames, users, chips): (usize, usize, usize)) -> Result<()> {
        /// What a frame's codes take beside their chips.
        const FRAME_BYTES: f64 = 400.0;
        self.check_codes("codes", frames.saturating_mul(users), chips)?;
        let bytes = frames as f64 * (FRAME_BYTES + 8.0 * users as f64 * chips as f64);
        self.check_memory("codes", bytes, "send fewer frames at a time")
    }

    /// Refuses more users than any detector has the memory for, before their codes are built.
    pub fn check_users(&self, field: &str, users: usize) -> Result<()> {
        self.check_memory(field, users as f64 * Cost::LEAST_BYTES_A_BIT, "use fewer users")
    }

    /// The most bytes that codes take as JSON, if within the limits.
    pub fn check_listing(&self, users: usize, chips: usize, complex: bool, binary: bool) -> Result<usize> {
        let numbers = (1 + usize::from(complex)) as f64 * users as f64 * (chips + 1) as f64;
        let bytes = 32.0 + numbers * if binary { 3.0 } else { 25.0 };
        let fix = "ask for fewer users at a time, by their indices";
        self.check_reply("codes", bytes, fix)?;
        self.check_memory("codes", bytes, fix)?;
        Ok(bytes as usize)
    }

    pub fn check_iterations(&self, field: &str, iterations: usize) -> Result<()> {
        let limit = self.max_iterations;
        require(iterations <= limit, field, || format!("{field} is {iterations}, past the limit of {limit}; lower it"))
    }

    pub fn check_memory(&self, field: &str, bytes: f64, fix: &str) -> Result<()> {
        require(bytes <= self.max_memory as f64, field, || {
            let need = ByteSize(bytes as u64);
            let limit = ByteSize(self.max_memory as u64);
            format!("this needs {need} of memory, past the limit of {limit} (--max-memory); {fix}")
        })
    }

    pub fn check_reply(&self, field: &str, bytes: f64, fix: &str) -> Result<()> {
        require(bytes <= self.max_reply as f64, field, || {
            let need = ByteSize(bytes as u64);
            let limit = ByteSize(self.max_reply as u64);
            format!("the reply could take {need}, past the limit of {limit} (--max-reply); {fix}")
        })
    }

    pub fn check_detection(&self, cost: Cost) -> Result<()> {
        self.check_memory("signal", cost.bytes, "send fewer frames at a time, or leave iterations out of outputs")?;
        let fix = "send fewer frames at a time, lower max_iterations or choose a cheaper detector";
        check_work("signal", cost.operations, self.max_work, "--max-work", fix)
    }

    pub fn check_reception(&self, demand: Demand, reply_bytes: f64) -> Result<()> {
        self.check_reply("signal", reply_bytes, "send a shorter capture, or leave llr out of outputs")?;
        self.check_memory("signal", demand.bytes + reply_bytes, "give fewer codes, or a shorter capture")?;
        let fix = "narrow max_frequency_offset, give fewer codes, or send a shorter capture";
        check_work("signal", demand.operations, self.max_work, "--max-work", fix)
    }

    pub fn check_capture(&self, cost: Cost) -> Result<()> {
        let fix = "ask for fewer symbols or users";
        self.check_reply("symbols", cost.bytes, fix)?;
        self.check_memory("symbols", cost.bytes, fix)?;
        check_work("symbols", cost.operations, self.max_work, "--max-work", fix)
    }

    pub fn check_generation(&self, cost: Cost) -> Result<()> {
        let fix = "ask for fewer frames or smaller codes";
        self.check_reply("frames", cost.bytes, fix)?;
        self.check_memory("frames", cost.bytes, fix)?;
        check_work("frames", cost.operations, self.max_work, "--max-work", fix)
    }

    pub fn check_simulation(&self, cost: Cost) -> Result<()> {
        self.check_memory("users", cost.bytes, "simulate a smaller system, or fewer frames or iterations")?;
        let fix = "ask for fewer trials, and continue in another request with first_trial";
        check_work("trials", cost.operations, self.max_simulation_work, "--max-simulation-work", fix)
    }
}

fn check_work(field: &str, operations: f64, limit: f64, flag: &str, fix: &str) -> Result<()> {
    require(operations <= limit, field, || {
        format!("this could take {operations:.1e} operations, past the limit of {limit:.1e} ({flag}); {fix}")
    })
}

fn require(within: bool, field: &str, detail: impl FnOnce() -> String) -> Result<()> {
    if within { Ok(()) } else { Err(Error::too_large(field, detail())) }
}
