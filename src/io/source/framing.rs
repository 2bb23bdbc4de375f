//! Whether a table's shape is that of samples, and in which sense.

use anyhow::{Result, bail};

use crate::Codes;

/// What the rows of a table of samples must be.
#[derive(Clone, Copy)]
pub(crate) enum Framing {
    /// A row is a frame of `chips` samples, or one sample. `users` serves to recognise codes that are transposed.
    Frames { users: u64, chips: u64 },
    /// One run of samples, of any length.
    Flat,
}

pub(super) struct Shape<'a> {
    /// Unknown while a text is still being read.
    pub rows: Option<u64>,
    /// Of one row.
    pub inner: &'a [u64],
    pub is_complex: bool,
}

/// How a table's values make samples.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrangement {
    Samples,
    /// Real values that alternate between I and Q.
    Pairs,
    /// Rows of this many samples, where one run was wanted.
    Rows(u64),
}

impl<'a> Shape<'a> {
    pub fn of_array(shape: &'a [u64], is_complex: bool) -> Self {
        let (rows, inner) = shape.split_first().unwrap_or((&1, &[]));
        Self { rows: Some(*rows), inner, is_complex }
    }

    fn values(&self) -> Option<u64> {
        self.inner.iter().try_fold(self.rows?, |values, &length| values.checked_mul(length))
    }
}

impl Framing {
    pub fn of(codes: &Codes) -> Self {
        Self::Frames { users: codes.users() as u64, chips: codes.chips() as u64 }
    }

    /// The samples in a row of the usual length.
    pub(crate) fn width(self) -> u64 {
        match self {
            Self::Frames { chips, .. } => chips,
            Self::Flat => 1,
        }
    }

    pub(super) fn arrangement(self, shape: &Shape<'_>) -> Result<Arrangement> {
        let Shape { rows, is_complex, .. } = *shape;
        let chips = self.width();
        let inner: Vec<u64> = shape.inner.iter().copied().filter(|&length| length != 1 && rows != Some(1)).collect();
        Ok(match (self, &inner[..]) {
            (Self::Frames { users, .. }, _) if shape.values() == Some(users) && users % chips != 0 => {
                bail!("{}", misfit(users, chips, None, users))
            }
            (_, []) => Arrangement::Samples,
            (_, &[width]) if width == chips => Arrangement::Samples,
            (_, [2]) if !is_complex => Arrangement::Pairs,
            (_, &[width, 2]) if width == chips && !is_complex => Arrangement::Pairs,
            (Self::Frames { users, .. }, &[width]) => bail!("{}", misfit(users, chips, rows, width)),
            (Self::Frames { .. }, _) => {
                bail!("its array has rows of the shape {inner:?}; give one row of {chips} samples for each frame")
            }
            (Self::Flat, &[width]) if rows == Some(2) && !is_complex => {
                bail!("it has 2 rows of {width}; give I and Q as two columns, or all samples in one row")
            }
            (Self::Flat, &[width]) => Arrangement::Rows(width),
            (Self::Flat, _) => bail!("its array has rows of the shape {inner:?}; give a flat array"),
        })
    }

    /// How likely an array, among others in a file, is to be the samples. 0 if it cannot be.
    pub(super) fn fitness(self, shape: &Shape<'_>) -> u8 {
        /// A run that is shorter is taken for some setting, such as a list of gains.
        const LEAST_RUN: u64 = 64;
        let (Ok(arrangement), Some(values)) = (self.arrangement(shape), shape.values()) else { return 0 };
        let samples = if arrangement == Arrangement::Pairs { values / 2 } else { values };
        match self {
            Self::Frames { chips, .. } if samples < chips => 0,
            // It may be the codes.
            Self::Frames { users, chips } if shape.rows == Some(users) && shape.inner == [chips] => 1,
            Self::Frames { chips, .. } if samples % chips != 0 => 1,
            Self::Flat if samples < LEAST_RUN => 0,
            Self::Flat if matches!(arrangement, Arrangement::Rows(_)) => 1,
            _ => 2,
        }
    }
}

fn misfit(users: u64, chips: u64, rows: Option<u64>, width: u64) -> String {
    let advice = if width == users {
        "are the codes transposed? They take one row of chips for each user"
    } else if rows == Some(chips) {
        "transposed? Give one row for each frame"
    } else if width == 2 * chips {
        "write complex samples as 1+2j, or in two columns, I and Q"
    } else {
        "give one row for each frame (not one column), or all samples in one column, or I and Q in two"
    };
    format!("its rows have {width} samples, but the codes are {users} rows of {chips} chips; {advice}")
}
