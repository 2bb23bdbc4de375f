//! What every reader is given by its caller.

use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Error;
use crate::api::Limits;
use crate::choice::choices;

choices! {
    /// What stands between a number's whole part and its fraction.
    Decimal in "decimal" {
        /// As in 0.5.
        Point = "point",
        /// As in 0,5.
        Comma = "comma",
    }
}

/// Where a reader's remarks to the user go.
pub(crate) trait Notes {
    /// What was assumed or left out, and is probably right.
    fn note(&self, text: &str);
    /// What may make the result wrong.
    fn warn(&self, text: &str);
}

/// How to read a file, whatever it holds.
#[derive(Clone, Copy)]
pub(crate) struct ReadOptions<'a> {
    /// The decimal mark of text, where the text leaves it in doubt.
    pub decimal: Option<Decimal>,
    /// Which arrays to take from files that hold several.
    pub variables: &'a [VariableChoice],
    /// Without one, a file may unpack to any length.
    pub allowance: Option<&'a Allowance>,
    pub limits: &'a Limits,
    pub notes: &'a dyn Notes,
}

impl ReadOptions<'_> {
    /// Accounts for `bytes` that are about to be unpacked.
    pub(super) fn unpack(&self, bytes: u64) -> crate::Result<()> {
        self.allowance.map_or(Ok(()), |allowance| allowance.spend(bytes))
    }
}

/// The user's choice of an array, written `NAME` or `FIELD=NAME`.
#[derive(Clone, Debug)]
pub(crate) struct VariableChoice {
    pub field: Option<String>,
    pub name: String,
}

impl VariableChoice {
    /// For a table in the same file as the samples, where a name alone is theirs.
    pub fn of_signal(&self) -> Self {
        Self { field: self.field.clone().or_else(|| Some("signal".into())), name: self.name.clone() }
    }
}

impl FromStr for VariableChoice {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (field, name) = text.split_once('=').map_or((None, text), |(field, name)| (Some(field), name));
        Ok(Self { field: field.map(|field| field.trim().replace('-', "_")), name: name.trim().into() })
    }
}

/// The bytes that all the files of one request may unpack to. Clones share the count.
#[derive(Clone)]
pub(crate) struct Allowance {
    spent: Arc<AtomicU64>,
    limit: u64,
}

impl Allowance {
    pub fn new(limits: &Limits) -> Self {
        Self { spent: Arc::default(), limit: limits.max_body as u64 }
    }

    pub(super) fn spend(&self, bytes: u64) -> crate::Result<()> {
        let within = |spent: u64| spent.checked_add(bytes).filter(|&total| total <= self.limit);
        self.spent.fetch_update(Ordering::Relaxed, Ordering::Relaxed, within).map(drop).map_err(|_| {
            let fix = "send fewer samples at a time";
            Error::too_large("", format!("it unpacks past the limit of {} bytes (--max-body); {fix}", self.limit))
        })
    }
}
