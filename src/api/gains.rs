//! Every form in which gains are given.

use num_complex::Complex64;
use serde::Deserialize;
use utoipa::ToSchema;

use super::json::{Json, Numbers};
use super::schema::NumberOrList;
use crate::{Error, Gains, Result};

/// The complex gain of each user.
#[derive(ToSchema)]
#[serde(untagged)]
pub(super) enum GainsForm<'a> {
    /// One real gain for all users.
    Common(f64),
    /// One real gain for each user.
    Real(Numbers<'a>),
    Complex(ComplexGains<'a>),
    /// `estimate` finds each user's amplitude, phase and residual frequency offset from the signal.
    #[schema(example = "estimate")]
    Named(String),
}

/// Complex gains: two numbers for all users, or two lists with an entry for each.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ComplexGains<'a> {
    /// The real parts.
    #[serde(borrow)]
    #[schema(value_type = NumberOrList)]
    re: Numbers<'a>,
    /// The imaginary parts, if any.
    #[schema(value_type = Option<NumberOrList>)]
    im: Option<Numbers<'a>>,
}

pub(super) fn read(json: Json<'_>) -> Result<Gains> {
    let form = match json {
        _ if json.is_list() => GainsForm::Real(Numbers(json)),
        _ if json.is_object() => GainsForm::Complex(json.parse("gains")?),
        _ if json.is_string() => GainsForm::Named(json.parse("gains")?),
        _ => GainsForm::Common(json.parse("gains")?),
    };
    match form {
        GainsForm::Common(gain) => Ok(Gains::Common(gain.into())),
        GainsForm::Real(list) => Ok(Gains::Known(list.list("gains")?.into_iter().map(Complex64::from).collect())),
        GainsForm::Complex(parts) => parts.read(),
        GainsForm::Named(name) if name.trim().eq_ignore_ascii_case("estimate") => Ok(Gains::Estimate),
        GainsForm::Named(_) => Err(Error::value(
            "gains",
            format!(
                r#"gains is {json}; give "estimate", a number, one number for each user, or {{"re": ..., "im": ...}}"#
            ),
        )),
    }
}

impl ComplexGains<'_> {
    fn read(&self) -> Result<Gains> {
        let re = self.re.list("gains.re")?;
        let im = self.im.map_or_else(|| Ok(vec![0.0; re.len()]), |im| im.list("gains.im"))?;
        if re.len() != im.len() {
            let detail = format!("gains.re has {} numbers and gains.im has {}; give equally many", re.len(), im.len());
            return Err(Error::shape("gains", detail));
        }
        let gains: Vec<_> = re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect();
        Ok(if self.re.0.is_list() { Gains::Known(gains) } else { Gains::Common(gains[0]) })
    }
}
