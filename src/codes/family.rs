//! Codes named by a few parameters.

use super::sequence::{DEGREES, GPS_DELAYS, Pair};
use super::{Codes, Origin, check_size};
use crate::choice::choices;
use crate::kernel::BitMatrix;
use crate::{Error, Result};

/// PRNs from 1 to this belong to GPS satellites. The rest are for augmentation systems and other uses.
const GPS_SATELLITES: usize = 32;

choices! {
    /// A family of ±1 codes.
    #[derive(Default)]
    FamilyName in "codes.family" {
        /// Independent chips from a seed: see [`Codes::random`].
        #[default]
        Random = "random",
        /// Rows of the Hadamard matrix, in Sylvester's order.
        Walsh = "walsh",
        /// The same rows in the order of 3GPP's code tree.
        Ovsf = "ovsf",
        /// For a preferred pair u and v: u plus each shift of v, then u, then v.
        Gold = "gold",
        /// The small set: u, then u plus each shift of its decimation.
        Kasami = "kasami",
        /// GPS L1 C/A, PRN 1 to 210. By default, the 32 that GPS satellites send.
        GpsCa = "gps-ca",
    }
}

/// Members of a family of codes. Set the fields that the family takes, then [`build`](Family::build) it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Family {
    /// Which family.
    pub name: FamilyName,
    /// Take this many members, from the first.
    pub users: Option<usize>,
    /// Take these members, counting from 0. Not for `random`.
    pub indices: Option<Vec<usize>>,
    /// The length, for `random`, `walsh` and `ovsf`.
    pub chips: Option<usize>,
    /// For `random`; 0 if absent.
    pub seed: Option<u64>,
    /// For `gold` and `kasami`, whose length is 2ⁿ − 1.
    pub degree: Option<u32>,
    /// Each as its exponents: a preferred pair for `gold`, or one primitive polynomial for `kasami`.
    pub polynomials: Option<Vec<Vec<u32>>>,
    /// For `gps-ca`: take these satellites, counting from 1.
    pub prns: Option<Vec<usize>>,
}

impl Family {
    /// A family with no parameter set yet.
    pub fn new(name: FamilyName) -> Self {
        Self { name, ..Self::default() }
    }

    /// Generates the codes.
    ///
    /// # Errors
    /// If a parameter is missing, out of range, or not one that the family takes.
    pub fn build(&self) -> Result<Codes> {
        let (users, chips) = self.shape()?;
        let polynomials = self.polynomials.as_deref();
        let generate = |chip: &dyn Fn(usize, usize) -> bool| {
            let bits = BitMatrix::from_rows(users, chips, |user, word| {
                let member = self.member(user);
                let first = word * 32;
                (first..chips.min(first + 32)).fold(0, |bits, at| bits | u32::from(chip(member, at)) << (at - first))
            });
            Codes::signs(bits, (users, chips), 1.0, Origin::Given)
        };
        let walsh = |row: usize, chip: usize| (row & chip).count_ones() % 2 == 1;
        Ok(match self.name {
            FamilyName::Random => Codes::random(users, chips, self.seed.unwrap_or(0))?,
            FamilyName::Walsh => generate(&walsh),
            FamilyName::Ovsf => {
                generate(&|member, chip| walsh(member.reverse_bits().unbounded_shr(usize::BITS - chips.ilog2()), chip))
            }
            FamilyName::Gold => {
                let pair = Pair::gold(self.degree()?, polynomials)?;
                generate(&|member, chip| match member.checked_sub(chips) {
                    None => pair.sum(member, chip),
                    Some(0) => pair.first[chip],
                    Some(_) => pair.second[chip],
                })
            }
            FamilyName::Kasami => {
                let pair = Pair::kasami(self.degree()?, polynomials)?;
                generate(&|member, chip| member.checked_sub(1).map_or(pair.first[chip], |shift| pair.sum(shift, chip)))
            }
            FamilyName::GpsCa => {
                let pair = Pair::gps()?;
                let prns = (0..users).map(|user| self.member(user) + 1).collect();
                generate(&|member, chip| pair.sum(chips - GPS_DELAYS[member], chip)).with_prns(prns)
            }
        })
    }

    /// Users and chips, found without generating anything.
    pub(crate) fn shape(&self) -> Result<(usize, usize)> {
        self.refuse_foreign_fields()?;
        let name = self.name;
        let given_chips = || self.chips.ok_or_else(|| missing("chips", format!("the {name} family needs chips")));
        let (chips, members) = match name {
            FamilyName::Random => (given_chips()?, usize::MAX),
            FamilyName::Walsh | FamilyName::Ovsf => match given_chips()? {
                chips if chips.is_power_of_two() => (chips, chips),
                chips => return Err(wrong("chips", format!("chips is {chips}; {name} codes need a power of two"))),
            },
            FamilyName::Gold => ((1 << self.degree()?) - 1, (1 << self.degree()?) + 1),
            FamilyName::Kasami => ((1 << self.degree()?) - 1, 1 << (self.degree()? / 2)),
            FamilyName::GpsCa => (1023, GPS_DELAYS.len()),
        };
        if let Some(given) = self.chips.filter(|&given| given != chips) {
            return Err(wrong("chips", format!("chips is {given}, but these {name} codes have {chips}; leave it out")));
        }
        let users = self.count_users(members)?;
        check_size(users, chips)?;
        Ok((users, chips))
    }

    fn count_users(&self, members: usize) -> Result<usize> {
        let name = self.name;
        let (field, first, list) = match (&self.indices, &self.prns) {
            (Some(_), Some(_)) => return Err(wrong("indices", "both indices and prns are given; keep one".into())),
            (Some(indices), None) => ("indices", 0, indices),
            (None, Some(prns)) => ("prns", 1, prns),
            (None, None) => {
                let users = self.users.or((name == FamilyName::GpsCa).then_some(GPS_SATELLITES));
                let users = users.ok_or_else(|| missing("users", format!("the {name} family needs users")))?;
                let holds = format!("users is {users}, but this {name} family holds only {members} codes");
                let fix = "ask for fewer users or longer codes";
                return if users > members { Err(wrong("users", format!("{holds}; {fix}"))) } else { Ok(users) };
            }
        };
        if let Some(stray) = list.iter().find(|member| !(first..first + members).contains(member)) {
            let range = format!("this {name} family holds {members} codes, {first} to {}", first + members - 1);
            return Err(wrong(field, format!("{field} has {stray}, but {range}")));
        }
        match self.users.filter(|&users| users != list.len()) {
            Some(users) => {
                Err(wrong("users", format!("users is {users} but {field} has {}; leave users out", list.len())))
            }
            None => Ok(list.len()),
        }
    }

    fn member(&self, user: usize) -> usize {
        match (&self.indices, &self.prns) {
            (Some(indices), _) => indices[user],
            (None, Some(prns)) => prns[user] - 1,
            (None, None) => user,
        }
    }

    fn degree(&self) -> Result<u32> {
        let name = self.name;
        let implied = || self.polynomials.as_ref()?.first()?.iter().copied().max();
        let needed = || missing("degree", format!("the {name} family needs degree: n gives 2^n - 1 chips"));
        let degree = self.degree.or_else(implied).ok_or_else(needed)?;
        let fault = if !DEGREES.contains(&degree) {
            format!("it must be from {} to {}", DEGREES.start(), DEGREES.end())
        } else if name == FamilyName::Gold && degree.is_multiple_of(4) {
            format!("gold codes have no preferred pair at a degree divisible by 4: try {}, or kasami", degree - 1)
        } else if name == FamilyName::Kasami && degree % 2 == 1 {
            format!("kasami codes need an even degree: try {}, or gold", degree + 1)
        } else {
            return Ok(degree);
        };
        Err(wrong("degree", format!("degree is {degree}; {fault}")))
    }

    fn refuse_foreign_fields(&self) -> Result<()> {
        let name = self.name;
        let registers = matches!(name, FamilyName::Gold | FamilyName::Kasami);
        let foreign = [
            ("seed", self.seed.is_some() && name != FamilyName::Random),
            ("indices", self.indices.is_some() && name == FamilyName::Random),
            ("degree", self.degree.is_some() && !registers),
            ("polynomials", self.polynomials.is_some() && !registers),
            ("prns", self.prns.is_some() && name != FamilyName::GpsCa),
        ];
        match foreign.into_iter().find(|&(_, foreign)| foreign) {
            Some((field, _)) => Err(wrong(field, format!("the {name} family does not take {field}; leave it out"))),
            None => Ok(()),
        }
    }
}

fn wrong(field: &str, detail: String) -> Error {
    Error::value(format!("codes.{field}"), detail)
}

fn missing(field: &str, detail: String) -> Error {
    Error::missing(format!("codes.{field}"), detail)
}
