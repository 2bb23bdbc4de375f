//! NumPy's `.npz`: an archive with a `.npy` for each array.

use super::member::Member;
use super::npy::{self, Header};
use super::variables::{Variable, Variables};

/// Those that hold numbers.
pub(super) fn variables(members: Vec<Member>) -> Variables {
    let variable = |member: Member| {
        let Header { shape, element, .. } = Header::read(&mut member.glance()).ok()?;
        let name = member.name.rsplit_once('.')?.0.to_owned();
        Some(Variable::new(name, &shape, element.is_complex(), move |options| {
            npy::open(member.open(options)?, options.limits)
        }))
    };
    Variables::new(members.into_iter().filter(|member| member.has_extension("npy")).filter_map(variable).collect())
}
