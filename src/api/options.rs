//! The options of detection, each defined once.
//!
//! JSON requests, their schema and the command's flags are all made from [`FIELDS`]. A new option takes a field of
//! [`Options`], an entry here and a number in the proto file, which a test holds to this table.

use ndarray::Array2;

use super::detection::{Output, Outputs};
use crate::{Complex64, Detector, Gains, Modulation, Options};

/// How to detect, and what to report.
#[derive(Clone, Debug, Default)]
pub(crate) struct DetectOptions {
    pub options: Options,
    /// Absent unless asked for, since the command's default depends on its format.
    pub outputs: Option<Outputs>,
}

impl DetectOptions {
    /// The library's options, which record iterations only if the reply has them, and the reply's lists.
    pub fn for_reply(self) -> (Options, Outputs) {
        let outputs = self.outputs.unwrap_or_default();
        (Options { trace: outputs.has(Output::Iterations), ..self.options }, outputs)
    }
}

/// One option.
pub(crate) struct Field {
    pub name: &'static str,
    pub help: &'static str,
    pub setter: Setter,
}

/// The kind of value that an option takes, and where it goes. A transport needs a reader for each kind.
#[derive(Clone, Copy)]
pub(crate) enum Setter {
    Detector(fn(&mut Options, Detector)),
    Modulation(fn(&mut Options, Modulation)),
    Count(fn(&mut Options, usize)),
    Number(fn(&mut Options, f64)),
    Switch(fn(&mut Options, bool)),
    /// One real number, or one for each user.
    Numbers(fn(&mut Options, Vec<f64>)),
    /// A list of real or complex numbers.
    Chips(fn(&mut Options, Vec<Complex64>)),
    Gains(fn(&mut Options, Gains)),
    /// Rows of ±1, with an entry for each bit of a frame.
    Symbols(fn(&mut Options, Array2<f32>)),
    /// Rows of LLRs, likewise.
    Llrs(fn(&mut Options, Array2<f32>)),
    /// Goes to [`DetectOptions::outputs`].
    Outputs,
}

pub(crate) const FIELDS: &[Field] = &[
    Field {
        name: "detector",
        help: "By default `neirotti-saad`, which needs no noise level. `auto` picks one that suits the codes.",
        setter: Setter::Detector(|options, detector| options.detector = detector),
    },
    Field {
        name: "max_iterations",
        help: "The most iterations that a frame gets. By default 50.",
        setter: Setter::Count(|options, count| options.max_iterations = count),
    },
    Field {
        name: "tolerance",
        help: "Stop once the mean squared change of the soft bits is below this: by default 1e-6. 0 runs every \
               iteration.",
        setter: Setter::Number(|options, tolerance| options.tolerance = tolerance),
    },
    Field {
        name: "noise_variance",
        help: "The noise power E|n|² of a sample. `kabashima` and `lmmse` require it.",
        setter: Setter::Number(|options, variance| options.noise_variance = Some(variance)),
    },
    Field {
        name: "modulation",
        help: "By default `bpsk`. Every per-bit list has the bits of user 0's symbol, then user 1's, and so on: I \
               then Q for `qpsk`, and 3GPP's order for QAM.",
        setter: Setter::Modulation(|options, modulation| options.modulation = modulation),
    },
    Field {
        name: "conjugate",
        help: "Conjugate the samples first: for a radio that stored -Q, or swapped I and Q.",
        setter: Setter::Switch(|options, conjugate| options.conjugate = conjugate),
    },
    Field {
        name: "scrambling",
        help: "Chips of one size, real, complex or as bits, of any length L. Sample n, counted from the first frame, \
               was multiplied by chip n mod L.",
        setter: Setter::Chips(|options, chips| options.scrambling = Some(chips)),
    },
    Field {
        name: "gains",
        help: "One gain, one for each user, or `estimate`. By default 1, or one estimated gain if the signal's scale \
               plainly contradicts that.",
        setter: Setter::Gains(|options, gains| options.gains = gains),
    },
    Field {
        name: "frequency_offsets",
        help: "Carrier frequency offsets (CFO) in cycles a sample, one for all users or one for each. Phases count \
               from the first sample of the first frame.",
        setter: Setter::Numbers(|options, offsets| options.frequency_offsets = Some(offsets)),
    },
    Field {
        name: "pilots",
        help: "The symbols known to be sent in the first frames. They fix the phases of estimated gains.",
        setter: Setter::Symbols(|options, rows| options.pilots = Some(rows)),
    },
    Field {
        name: "priors",
        help: "Prior LLRs, one row for all frames or one for each. `llr` in the result includes them.",
        setter: Setter::Llrs(|options, rows| options.priors = Some(rows)),
    },
    Field {
        name: "sent",
        help: "The true symbols, one row for all frames or one for each. The result then counts bit errors.",
        setter: Setter::Symbols(|options, rows| options.sent = Some(rows)),
    },
    Field {
        name: "outputs",
        help: "The lists that each frame carries: by default all but `extrinsic`.",
        setter: Setter::Outputs,
    },
];

#[cfg(test)]
mod tests {
    use super::FIELDS;

    #[test]
    fn the_proto_file_has_the_same_options() {
        let proto = include_str!("../../proto/despread/v1/despread.proto");
        let message = proto.split("\nmessage Options {").nth(1).unwrap().split("\n}").next().unwrap();
        let declarations = message.lines().filter(|line| !line.trim().starts_with("//"));
        let names = declarations.filter_map(|line| line.split_once(" = ")?.0.rsplit(' ').next());
        // Protobuf has no field that is either a table or a word.
        let mut found: Vec<_> = names.filter(|&name| name != "estimate_gains").collect();
        let mut wanted: Vec<_> = FIELDS.iter().map(|field| field.name).collect();
        found.sort_unstable();
        wanted.sort_unstable();
        assert_eq!(found, wanted);
    }
}
