//! Every form in which codes are given.

use ndarray::{Array2, Array3};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Limits;
use super::json::{Json, Numbers};
use super::signal::Parts;
use crate::{Codes, Family, FamilyName, Result};

/// Spreading codes: one row of N chips for each of K users. Numbers, bits and parts may also be a list of such tables,
/// one for each frame.
#[derive(ToSchema)]
#[serde(untagged)]
pub(crate) enum CodesForm<'a> {
    /// ±1 chips or any real signatures. A table of only 0s and 1s is read as bits, with a warning.
    Plain(Numbers<'a>),
    Bits(BitCodes<'a>),
    Parts(Parts<'a>),
    Packed(PackedCodes<'a>),
    Family(CodeFamily<'a>),
}

/// Chips as bits: 0 is +1 and 1 is −1.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BitCodes<'a> {
    /// K rows of N bits.
    #[serde(borrow)]
    bits: Numbers<'a>,
}

/// Chips at one bit each, as `numpy.packbits(bits, axis=1)` writes them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PackedCodes<'a> {
    /// Base64 of K rows of ⌈N/8⌉ bytes, the first chip in the highest bit.
    #[serde(borrow)]
    #[schema(value_type = String, content_encoding = "base64")]
    packed: Json<'a>,
    /// K.
    users: usize,
    /// N.
    chips: usize,
}

/// Members of a standard family of codes.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CodeFamily<'a> {
    family: FamilyName,
    /// How many members to take, from the first.
    users: Option<usize>,
    /// The length of `random`, `walsh` and `ovsf` codes.
    chips: Option<usize>,
    /// For `random`. A seed gives the same chips on every platform and in every release.
    seed: Option<u64>,
    /// For `gold` and `kasami`, whose codes have 2ⁿ − 1 chips.
    degree: Option<u32>,
    /// Which members to take, counting from 0, in place of `users`.
    indices: Option<Vec<usize>>,
    /// The satellites, for `gps-ca`.
    prns: Option<Vec<usize>>,
    /// For `gold` and `kasami`: each polynomial as a list of its exponents.
    #[serde(borrow)]
    #[schema(value_type = Option<Vec<Vec<u32>>>)]
    polynomials: Option<Json<'a>>,
}

/// Builds codes from any of their forms, to detect with.
pub(crate) fn read(json: Json<'_>, limits: &Limits) -> Result<Codes> {
    read_with(json, limits, build)
}

/// The same, to write them out.
pub(crate) fn read_to_list(json: Json<'_>, limits: &Limits) -> Result<Codes> {
    read_with(json, limits, |family, limits| {
        let (users, chips) = family.shape()?;
        limits.check_codes("codes", users, chips)?;
        limits.check_listing(users, chips, false, true)?;
        family.build()
    })
}

fn read_with(json: Json<'_>, limits: &Limits, build: fn(&Family, &Limits) -> Result<Codes>) -> Result<Codes> {
    let codes = match CodesForm::of(json)? {
        CodesForm::Plain(stack) if stack.is_stack() => {
            Codes::from_frames_of_numbers(frames(stack, "codes", Numbers::reals, limits)?.view(), false)
        }
        CodesForm::Bits(BitCodes { bits }) if bits.is_stack() => Codes::from_frames_of_numbers(
            frames(bits, "codes.bits", Numbers::bits, limits)?.mapv(f64::from).view(),
            true,
        ),
        CodesForm::Parts(Parts { re, im }) if re.is_stack() => {
            let re = frames(re, "codes.re", Numbers::reals, limits)?;
            match im.map(|im| frames(im, "codes.im", Numbers::reals, limits)).transpose()? {
                Some(im) => Codes::from_complex_frames(re.view(), im.view()),
                None => Codes::from_real_frames(re.view()),
            }
        }
        CodesForm::Plain(table) => match table.signs() {
            Some(signs) => Codes::from_signs(signs.view()),
            None => Codes::from_numbers(table.reals("codes")?.view()),
        },
        CodesForm::Bits(BitCodes { bits }) => Codes::from_bits(bits.bits("codes.bits")?.view()),
        CodesForm::Parts(parts) => match parts.read("codes")? {
            (re, Some(im)) => Codes::from_complex(re.view(), im.view()),
            (re, None) => Codes::from_real(re.view()),
        },
        CodesForm::Packed(PackedCodes { packed, users, chips }) => {
            limits.check_codes("codes", users, chips)?;
            limits.check_users("codes", users)?;
            Codes::from_packed(&packed.base64("codes.packed")?, users, chips)
        }
        CodesForm::Family(family) => build(&family.validate()?, limits),
    }?;
    limits.check_codes("codes", codes.users(), codes.chips())?;
    Ok(codes)
}

/// Reads a table for each frame.
fn frames<'a, T>(
    stack: Numbers<'a>,
    path: &str,
    read: impl Fn(Numbers<'a>, &str) -> Result<Array2<T>>,
    limits: &Limits,
) -> Result<Array3<T>> {
    let frames = stack.stack(path, read)?;
    limits.check_code_frames(frames.dim()).map(|()| frames)
}

/// Builds a family's codes, once their size is known to be within the limits.
pub(crate) fn build(family: &Family, limits: &Limits) -> Result<Codes> {
    let (users, chips) = family.shape()?;
    limits.check_codes("codes", users, chips)?;
    limits.check_users("codes", users)?;
    family.build()
}

impl<'a> CodesForm<'a> {
    fn of(json: Json<'a>) -> Result<Self> {
        const KEYS: &[&str] = &["family", "packed", "bits", "re", "im"];
        const FIX: &str = concat!(
            "give a row of chips for each user, or an object with family, packed, bits or re, ",
            r#"such as {"family": "walsh", "chips": 8, "users": 4}"#
        );
        match json.first_of(KEYS) {
            Some("family") => json.parse("codes").map(Self::Family),
            Some("packed") => json.parse("codes").map(Self::Packed),
            Some("bits") => json.parse("codes").map(Self::Bits),
            Some(_) => json.parse("codes").map(Self::Parts),
            None if json.is_list() => Ok(Self::Plain(Numbers(json))),
            None => Err(json.unlike_any("codes", KEYS, FIX)),
        }
    }
}

impl CodeFamily<'_> {
    fn validate(self) -> Result<Family> {
        let Self { family: name, users, chips, seed, degree, indices, prns, polynomials } = self;
        let path = "codes.polynomials";
        let one_or_many = |json: Json<'_>| json.parse(path).map(|only| vec![only]).or_else(|_| json.parse(path));
        let polynomials = polynomials.map(one_or_many).transpose()?;
        Ok(Family { name, users, chips, seed, degree, indices, prns, polynomials })
    }
}
