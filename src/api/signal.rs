//! Every form in which received samples are given.

use ndarray::Array2;
use serde::Deserialize;
use utoipa::ToSchema;

use super::json::{Json, Numbers};
use crate::{Complex64, Datatype, Error, Real, Result, Signal};

/// Real parts, and imaginary parts if there are any.
type Tables<T> = (Array2<T>, Option<Array2<T>>);

/// Received samples: F frames of N, one sample for each chip.
#[derive(ToSchema)]
#[serde(untagged)]
pub(crate) enum SignalForm<'a> {
    /// Real samples. A flat list or a single column is one frame.
    Plain(Numbers<'a>),
    Parts(Parts<'a>),
    Raw(RawSamples<'a>),
}

/// Complex numbers as two tables of one shape, taken literally.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Parts<'a> {
    /// The real parts.
    #[serde(borrow)]
    pub re: Numbers<'a>,
    /// The imaginary parts, if any.
    pub im: Option<Numbers<'a>>,
}

/// Whole frames as a radio delivers them. Integers are scaled to ±1, unsigned ones about their middle.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RawSamples<'a> {
    /// A SigMF datatype, such as `rf32_le`, `cf32_le`, `ci16_le` or `cu8`.
    #[schema(example = "cf32_le")]
    dtype: String,
    /// Base64 of the samples' bytes.
    #[serde(borrow)]
    #[schema(value_type = String, content_encoding = "base64")]
    data: Json<'a>,
}

/// Reads a signal in any of its forms. Raw samples are cut into frames of `chips`.
pub(crate) fn read(json: Json<'_>, chips: usize) -> Result<Signal> {
    match SignalForm::of(json)? {
        // A converter's counts take as little as two bytes of text each, which doubles would swell fourfold.
        SignalForm::Plain(table) => match table.exact_singles() {
            Some(re) => from_parts((re, None)),
            None => from_parts((table.reals("signal")?, None)),
        },
        SignalForm::Parts(parts) => match parts.exact_singles() {
            Some(parts) => from_parts(parts),
            None => from_parts(parts.read("signal")?),
        },
        SignalForm::Raw(RawSamples { dtype, data }) => {
            let datatype = datatype(&dtype, "signal.dtype")?;
            Signal::from_bytes(&data.base64("signal.data")?, datatype, chips)
        }
    }
}

/// A list of chips.
#[derive(ToSchema)]
#[serde(untagged)]
pub(crate) enum ChipsForm<'a> {
    /// Real chips. Only 0s and 1s are bits.
    Plain(Numbers<'a>),
    Parts(Parts<'a>),
}

/// Reads the list of chips that was given as `field`.
pub(super) fn chips(json: Json<'_>, field: &str) -> Result<Vec<Complex64>> {
    let form = if json.is_object() { ChipsForm::Parts(json.parse(field)?) } else { ChipsForm::Plain(Numbers(json)) };
    let (re, im) = match form {
        ChipsForm::Plain(list) => (list.reals(field)?, None),
        ChipsForm::Parts(parts) => parts.read(field)?,
    };
    let im = im.unwrap_or_else(|| Array2::zeros(re.dim()));
    if re.dim() != im.dim() {
        return Err(Error::shape(field, format!("{field}.re and {field}.im differ in shape; give equally many")));
    }
    Ok(re.iter().zip(&im).map(|(&re, &im)| Complex64::new(re, im)).collect())
}

/// Reads the name of a datatype that was given as `field`.
pub(crate) fn datatype(name: &str, field: &str) -> Result<Datatype> {
    name.parse().map_err(|error: Error| Error::value(field, error.to_string()))
}

fn from_parts<T: Real>((re, im): Tables<T>) -> Result<Signal> {
    im.map_or_else(|| Signal::from_real(re.view()), |im| Signal::from_complex(re.view(), im.view()))
}

impl<'a> SignalForm<'a> {
    fn of(json: Json<'a>) -> Result<Self> {
        const KEYS: &[&str] = &["dtype", "data", "re", "im"];
        match json.first_of(KEYS) {
            Some("re" | "im") => json.parse("signal").map(Self::Parts),
            Some(_) => json.parse("signal").map(Self::Raw),
            None if json.is_list() => Ok(Self::Plain(Numbers(json))),
            None => Err(json.unlike_any(
                "signal",
                KEYS,
                r#"give a list of samples, {"re": ..., "im": ...} or {"dtype": "cf32_le", "data": BASE64}"#,
            )),
        }
    }
}

impl Parts<'_> {
    pub(crate) fn read(&self, path: &str) -> Result<Tables<f64>> {
        let im = self.im.map(|im| im.reals(&format!("{path}.im"))).transpose()?;
        Ok((self.re.reals(&format!("{path}.re"))?, im))
    }

    fn exact_singles(&self) -> Option<Tables<f32>> {
        let im = self.im.map_or(Some(None), |im| im.exact_singles().map(Some))?;
        Some((self.re.exact_singles()?, im))
    }
}
