//! Choosing one of the arrays of a file that holds several.

use anyhow::{Context, Result, bail};

use super::array::{Array, squeezed};
use crate::choice::quoted;
use crate::io::options::ReadOptions;

/// The fields that may share a file. An array that is named for one is never taken for another.
const FIELDS: [&str; 9] =
    ["signal", "codes", "sent", "pilots", "priors", "gains", "frequency_offsets", "scrambling", "preamble"];
/// What people call a sample rate in hertz.
const RATE_NAMES: [&str; 5] = ["sample_rate", "samplerate", "sampling_rate", "samp_rate", "fs"];
/// The most arrays that a message names.
const MOST_LISTED: usize = 12;

type Open = Box<dyn Fn(ReadOptions<'_>) -> Result<Array> + Send>;

pub(crate) struct Variable {
    name: String,
    /// Without the axes of length 1.
    pub shape: Vec<u64>,
    pub is_complex: bool,
    open: Open,
}

pub(crate) struct Variables(Vec<Variable>);

impl Variable {
    pub(super) fn new(
        name: String,
        shape: &[u64],
        is_complex: bool,
        open: impl Fn(ReadOptions<'_>) -> Result<Array> + Send + 'static,
    ) -> Self {
        Self { name, shape: squeezed(shape), is_complex, open: Box::new(open) }
    }

    fn describe(&self) -> String {
        let lengths: Vec<_> = self.shape.iter().map(u64::to_string).collect();
        let shape = if lengths.is_empty() { "one number".into() } else { lengths.join(" × ") };
        format!("{} ({shape})", quoted(&self.name))
    }
}

impl Variables {
    /// Empty arrays are left out.
    pub(super) fn new(mut variables: Vec<Variable>) -> Self {
        variables.retain(|variable| !variable.shape.contains(&0));
        Self(variables)
    }

    /// The value of a single number with a name such as `fs`.
    pub fn sample_rate(&self, options: ReadOptions<'_>) -> Option<f64> {
        let variable = RATE_NAMES.iter().find_map(|name| self.named(name).filter(|it| it.shape.is_empty()))?;
        let mut values = Vec::new();
        (variable.open)(options).ok()?.read(&mut values).ok()?;
        values.first().map(|rate| rate.re).filter(|&rate| rate.is_finite() && rate > 0.0)
    }

    /// The array for `field`: the one that the user chose, the one named for the field, or the only one that fits.
    /// `fitness` is 0 for an array that does not fit, and else the higher the likelier.
    pub fn choose(&self, field: &str, fitness: impl Fn(&Variable) -> u8, options: ReadOptions<'_>) -> Result<Array> {
        let variable = match self.chosen(field, options)?.or_else(|| self.named(field)) {
            Some(variable) => variable,
            None => {
                let variable = self.only_fit(field, fitness, options)?;
                if self.0.len() > 1 || options.variables.iter().any(|choice| choice.field.is_none()) {
                    options
                        .notes
                        .note(&format!("reading {} as {field}; --variable picks another", variable.describe()));
                }
                variable
            }
        };
        (variable.open)(options).with_context(|| format!("the array {}", quoted(&variable.name)))
    }

    /// A name alone is the signal's, if the file of the signal has it.
    fn chosen(&self, field: &str, options: ReadOptions<'_>) -> Result<Option<&Variable>> {
        if let Some(choice) = options.variables.iter().find(|choice| choice.field.as_deref() == Some(field)) {
            let missing = || format!("it has no array {}; it has {}", quoted(&choice.name), list(self.0.iter()));
            return self.named(&choice.name).with_context(missing).map(Some);
        }
        Ok(self.named_alone(options).filter(|_| field == "signal"))
    }

    fn only_fit(&self, field: &str, fitness: impl Fn(&Variable) -> u8, options: ReadOptions<'_>) -> Result<&Variable> {
        let is_taken = |variable: &Variable| {
            FIELDS.iter().any(|field| variable.name.eq_ignore_ascii_case(field))
                || options.variables.iter().any(|choice| choice.field.is_some() && choice.name == variable.name)
        };
        let free = || self.0.iter().filter(|variable| !is_taken(variable));
        if let Some(variable) = self.named_alone(options).filter(|it| field == "codes" && !is_taken(it)) {
            return Ok(variable);
        }
        // Where nothing fits, the only array is taken even so, for the sake of the error that its shape earns.
        let rank = |variable: &Variable| (fitness(variable), !variable.shape.is_empty());
        let best = free().map(rank).max();
        let flag = if field == "signal" { "--variable NAME".into() } else { format!("--variable {field}=NAME") };
        match free().filter(|variable| Some(rank(variable)) == best).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            _ if self.0.is_empty() => {
                bail!("it has no array of numbers; save each on its own, not in a struct or cell")
            }
            [] => bail!("it has no array named {field}, only {}; choose with {flag}", list(self.0.iter())),
            ref several => bail!("it has {}; choose {field} with {flag}", list(several.iter().copied())),
        }
    }

    fn named_alone(&self, options: ReadOptions<'_>) -> Option<&Variable> {
        options.variables.iter().filter(|choice| choice.field.is_none()).find_map(|choice| self.named(&choice.name))
    }

    fn named(&self, name: &str) -> Option<&Variable> {
        let exact = self.0.iter().find(|variable| variable.name == name);
        exact.or_else(|| self.0.iter().find(|variable| variable.name.eq_ignore_ascii_case(name)))
    }
}

fn list<'a>(variables: impl Iterator<Item = &'a Variable>) -> String {
    let mut described: Vec<_> = variables.take(MOST_LISTED + 1).map(Variable::describe).collect();
    if let Some(excess) = described.get_mut(MOST_LISTED) {
        *excess = "more".into();
    }
    described.join(", ")
}
