//! What may be wrong with a result that was still delivered.

use crate::choice::choices;

choices! {
    /// The stable name of a [`Warning`].
    WarningCode in "warning" {
        /// Some frames ran out of iterations or broke down.
        NotConverged = "not_converged",
        /// The signal's scale contradicts the gains assumed.
        GainMismatch = "gain_mismatch",
        /// The codes are too correlated, or too many, for the chosen detector.
        CodesUnsuited = "codes_unsuited",
        /// Gains were estimated without pilots that fit.
        PhaseAmbiguous = "phase_ambiguous",
        /// Some users are too weak, too far off frequency or too unsteady for their estimated phases to be trusted.
        CarrierUncertain = "carrier_uncertain",
        /// Codes of only 0s and 1s were read as bits.
        BinaryCodes = "binary_codes",
        /// A field had no effect on the result.
        UnusedField = "unused_field",
        /// Many samples sit at the converter's limits.
        Clipping = "clipping",
        /// The signal has a constant offset.
        DcOffset = "dc_offset",
        /// The bytes look like another datatype or byte order than the declared one.
        DtypeSuspect = "dtype_suspect",
        /// Reading an uploaded file took an assumption, or left out numbers such as a column of times.
        FileAssumed = "file_assumed",
        /// An uploaded file is cut short, or shows that samples were lost.
        FileFlawed = "file_flawed",
        /// The search of a raw capture found nobody.
        NothingFound = "nothing_found",
        /// A raw capture holds power that is not noise, and that no candidate explains.
        UnexplainedSignal = "unexplained_signal",
        /// Samples are missing, so the transmissions end there and new ones begin.
        SamplesLost = "samples_lost",
        /// The receiver is slower than its live source.
        FallingBehind = "falling_behind",
        /// A user's code repeats within a symbol, and its bits never change to show where a symbol starts.
        SymbolEdgeUncertain = "symbol_edge_uncertain",
        /// The decided bits do not explain the samples, so the estimated error rate is 0.5.
        ModelMismatch = "model_mismatch",
        /// Some users whose gain was assumed or given send nothing. Their LLRs are 0.
        SilentUsers = "silent_users",
        /// Samples of only 0s and 1s were read as chips.
        BinarySignal = "binary_signal",
    }
}

choices! {
    /// Why the decided bits do not explain the samples.
    Cause in "cause" {
        /// The frames start elsewhere, throughout or from some frame on.
        Misaligned = "misaligned",
        /// The carrier has a phase or a frequency that was not declared.
        Carrier = "carrier",
        /// The samples are conjugated.
        Conjugated = "conjugated",
        /// The symbols are of another kind than was declared.
        Modulation = "modulation",
        /// The samples are oversampled, or the users have delays of their own.
        Asynchronous = "asynchronous",
        /// None of these.
        Unknown = "unknown",
    }
}

/// A possible fault in a result.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// The kind of fault.
    pub code: WarningCode,
    /// What is wrong and what to do about it.
    pub detail: String,
    /// For [`WarningCode::ModelMismatch`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// The first and the last frame that are known to be affected: for a mismatch, and on a stream.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames: Option<[u64; 2]>,
    /// For [`WarningCode::SilentUsers`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub users: Vec<usize>,
}

impl Warning {
    pub(crate) fn new(code: WarningCode, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into(), cause: None, frames: None, users: Vec::new() }
    }
}
