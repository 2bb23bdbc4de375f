//! Request bodies that are not plain JSON: gzip, and forms with files in any format that is read here.
//!
//! Each becomes the JSON that means the same, so that every route has one reader and one set of checks.

mod fields;
mod form;
mod multipart;
mod request;
mod samples;

use std::cell::RefCell;
use std::io::Read;

use self::form::{AtFault, Form, READING};
pub(crate) use self::multipart::boundary;
pub(crate) use self::request::Request;
use super::formats::gzip;
use super::options::{Allowance, Notes, ReadOptions};
use super::region::Region;
use crate::api::{Fault, Limits, Problem};
use crate::{Error, Warning, WarningCode};

/// The most warnings about the files of one request.
const MAX_WARNINGS: usize = 16;

/// The JSON of a body, which is a form if it has a `boundary`, and what there is to say of its files.
pub(crate) fn into_json(
    mut body: Vec<u8>,
    boundary: Option<&str>,
    request: Request,
    limits: &Limits,
) -> Result<(Vec<u8>, Vec<Warning>), Problem> {
    if body.starts_with(gzip::MAGIC) {
        let mut packed =
            gzip::unpack(Region::of_bytes(std::mem::take(&mut body)).into(), Some(&Allowance::new(limits)));
        packed.read_to_end(&mut body).map_err(|error| of_body(error.into(), "invalid_json"))?;
    }
    // JSON is JSON whatever its declared type.
    let is_json = body.trim_ascii_start().starts_with(b"{");
    let Some(boundary) = boundary.filter(|_| !is_json) else { return Ok((body, Vec::new())) };
    let parts = multipart::parts(&body, boundary).map_err(|error| of_body(error, "invalid_form"))?;
    let notes = Warnings::default();
    let allowance = Allowance::new(limits);
    let read = ReadOptions { decimal: None, variables: &[], allowance: Some(&allowance), limits, notes: &notes };
    let json = Form::new(body, parts).into_json(request, read).map_err(of_part)?;
    Ok((json, notes.0.into_inner()))
}

#[derive(Default)]
struct Warnings(RefCell<Vec<Warning>>);

impl Notes for Warnings {
    fn note(&self, text: &str) {
        self.add(WarningCode::FileAssumed, text);
    }

    fn warn(&self, text: &str) {
        self.add(WarningCode::FileFlawed, text);
    }
}

impl Warnings {
    fn add(&self, code: WarningCode, text: &str) {
        let mut warnings = self.0.borrow_mut();
        if warnings.len() < MAX_WARNINGS {
            warnings.push(Warning::new(code, without_flags(text)));
        }
    }
}

/// The readers name their options as flags. In a form they are parts.
fn without_flags(text: &str) -> String {
    READING.iter().fold(text.into(), |text, name| text.replace(&format!("--{name}"), name))
}

/// The refusal of the library's, such as a limit, that an error comes down to.
fn cause(error: &anyhow::Error) -> Option<Problem> {
    error.chain().find_map(|cause| {
        let wrapped = cause.downcast_ref::<std::io::Error>().and_then(|error| error.get_ref()?.downcast_ref());
        let refusal = cause.downcast_ref::<Error>().or(wrapped).cloned().map(Problem::from);
        refusal.or_else(|| cause.downcast_ref::<Problem>().filter(|it| it.fault != Fault::Malformed).cloned())
    })
}

fn of_body(error: anyhow::Error, code: &'static str) -> Problem {
    let problem = cause(&error).unwrap_or_else(|| Problem::new(Fault::Malformed, code, ""));
    Problem { detail: format!("the body cannot be read: {error:#}"), ..problem }
}

fn of_part(error: anyhow::Error) -> Problem {
    let mut problem = cause(&error).unwrap_or_else(|| Problem::new(Fault::Invalid, "invalid_file", ""));
    problem.field = problem.field.or_else(|| Some(error.downcast_ref::<AtFault>()?.field.clone()));
    Problem { detail: without_flags(&format!("{error:#}")), ..problem }
}
