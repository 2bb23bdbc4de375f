//! The flags that name a family of codes.

use std::num::ParseIntError;
use std::path::Path;

use super::files::TextArgs;
use super::units::count;
use crate::api::{self, Limits};
use crate::io::table::read_codes;
use crate::{Codes, Family, FamilyName};

#[derive(clap::Args)]
#[command(next_help_heading = "Codes")]
pub(super) struct FamilyArgs {
    /// A standard family of codes: random, walsh, ovsf, gold, kasami or gps-ca
    #[arg(long, value_name = "NAME")]
    family: Option<FamilyName>,
    /// Number of users, K
    #[arg(long, value_name = "K", value_parser = count::<usize>)]
    pub users: Option<usize>,
    /// Chips in a code, N
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    pub chips: Option<usize>,
    /// Degree n of gold and kasami codes, which have 2^n - 1 chips
    #[arg(long, value_parser = count::<u32>, requires = "family")]
    degree: Option<u32>,
    /// Members of the family to take in place of --users, counting from 0: 0,3,7
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = count::<usize>, requires = "family")]
    indices: Option<Vec<usize>>,
    /// Satellites of gps-ca: 1,7
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = count::<usize>, requires = "family")]
    prns: Option<Vec<usize>>,
    /// Exponents of the polynomials of gold and kasami codes: 5,2,0/5,4,3,2,0
    #[arg(long, value_name = "LISTS", value_delimiter = '/', value_parser = exponents, requires = "family")]
    polynomials: Option<Vec<Exponents>>,
    /// Seed of the random family
    #[arg(long, value_name = "SEED", value_parser = count::<u64>, requires = "family")]
    code_seed: Option<u64>,
}

#[derive(Clone)]
struct Exponents(Vec<u32>);

fn exponents(text: &str) -> Result<Exponents, ParseIntError> {
    text.split(',').map(|exponent| exponent.trim().parse()).collect::<Result<_, _>>().map(Exponents)
}

impl FamilyArgs {
    /// The family's codes, or else those in `file`, if either was given.
    pub fn codes_or_file(
        &self,
        file: Option<&Path>,
        text: &TextArgs,
        limits: &Limits,
    ) -> anyhow::Result<Option<Codes>> {
        match self.family() {
            Some(family) => Ok(Some(api::codes::build(&family, limits)?)),
            None => file.map(|path| read_codes(path, text.options(limits))).transpose(),
        }
    }

    /// The family, if `--family` was given.
    pub fn family(&self) -> Option<Family> {
        Some(Family {
            name: self.family?,
            users: self.users,
            chips: self.chips,
            seed: self.code_seed,
            degree: self.degree,
            indices: self.indices.clone(),
            prns: self.prns.clone(),
            polynomials: self.polynomials.as_ref().map(|all| all.iter().map(|it| it.0.clone()).collect()),
        })
    }
}
