//! What every reader is given by its caller.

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
    pub limits: &'a Limits,
    pub notes: &'a dyn Notes,
}
