//! Finding the parts of a `multipart/form-data` body (RFC 7578).
//!
//! The body is in memory by now, so a part is only a range of it. The multer crate would copy each part twice.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use memchr::memmem;

const MAX_PARTS: usize = 256;

pub(super) struct Part {
    pub name: String,
    pub file_name: Option<String>,
    pub content: Range<usize>,
}

/// The boundary that a `Content-Type` declares, if it is that of a form. Empty if it declares none.
pub(crate) fn boundary(content_type: &str) -> Option<String> {
    let is_form = content_type.split(';').next()?.trim().eq_ignore_ascii_case("multipart/form-data");
    is_form.then(|| parameter(content_type, "boundary").unwrap_or_default())
}

pub(super) fn parts(body: &[u8], boundary: &str) -> Result<Vec<Part>> {
    ensure!(!boundary.is_empty(), "its Content-Type has no boundary; leave that header to your HTTP library");
    let delimiter = format!("\r\n--{boundary}");
    let finder = memmem::Finder::new(&delimiter);
    let cut_short = "it lacks its closing boundary; was it cut short?";
    let mut at = match body.starts_with(&delimiter.as_bytes()[2..]) {
        true => delimiter.len() - 2,
        false => finder.find(body).context("the boundary of its Content-Type is not in it")? + delimiter.len(),
    };
    let mut parts = Vec::new();
    while !body[at..].starts_with(b"--") {
        ensure!(parts.len() < MAX_PARTS, "it has more than {MAX_PARTS} parts");
        let end = at + finder.find(&body[at..]).context(cut_short)?;
        // The line break before a boundary may also be the empty line that ends the headers.
        let headers_end = at + memmem::find(&body[at..end + 2], b"\r\n\r\n").context("a part has no headers")?;
        let headers = String::from_utf8_lossy(&body[at..headers_end]);
        let mut fields = headers.split("\r\n").filter_map(|line| line.split_once(':'));
        let disposition = fields.find(|(name, _)| name.eq_ignore_ascii_case("content-disposition"));
        let disposition = disposition.map_or("", |(_, value)| value);
        let name = parameter(disposition, "name").context("a part has no name")?;
        parts.push(Part {
            name,
            file_name: parameter(disposition, "filename"),
            content: end.min(headers_end + 4)..end,
        });
        at = end + delimiter.len();
    }
    Ok(parts)
}

/// The value of `name` in a header such as `form-data; name="signal"`.
fn parameter(header: &str, name: &str) -> Option<String> {
    let mut is_quoted = false;
    let mut pairs = header.split(|character| {
        is_quoted ^= character == '"';
        character == ';' && !is_quoted
    });
    let value = pairs.find_map(|pair| pair.split_once('=').filter(|(key, _)| key.trim().eq_ignore_ascii_case(name)))?.1;
    Some(value.trim().trim_matches('"').into())
}
