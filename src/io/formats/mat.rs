//! MATLAB's MAT-files of versions 5 to 7: the full numeric and logical arrays at the top level.
//!
//! A file is a header and then tagged elements, a variable in each, compressed or not. The matfile crate holds every
//! variable in memory; here only the one that is chosen is read, and a vector is read as it is needed.

use std::io::{self, BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use flate2::read::ZlibDecoder;

use super::array::{Array, Order, squeezed};
use super::element::{Class, Element};
use super::member::MAX_MEMBERS;
use super::variables::{Variable, Variables};
use crate::io::input::Input;
use crate::io::options::ReadOptions;
use crate::io::region::Region;

/// Versions 6 and 7 start so too.
pub(super) const MAGIC: &[u8] = b"MATLAB 5.0 MAT-file";
const HEADER_BYTES: u64 = 128;
const TAG_BYTES: u64 = 8;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// From double to uint64. Cells, structs, objects, text and sparse arrays lie outside.
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;
/// Of a variable's name, or of its list of dimensions.
const MAX_FIELD_BYTES: u64 = 4096;
const DAMAGED: &str = "it is a MAT-file that is damaged or cut short";

pub(super) fn open(input: Input, options: ReadOptions<'_>) -> Result<Variables> {
    let file = input.into_region(options.limits)?;
    let mut mark = [0; 2];
    file.slice(HEADER_BYTES - 2, 2).read_exact(&mut mark).context(DAMAGED)?;
    ensure!(matches!(&mark, b"IM" | b"MI"), DAMAGED);
    let big_endian = &mark == b"MI";

    let mut variables = Vec::new();
    let mut position = HEADER_BYTES;
    for count in 0.. {
        if position + TAG_BYTES > file.len() {
            break;
        }
        ensure!(count < MAX_MEMBERS, "it has more than {MAX_MEMBERS} variables; save fewer");
        let tag = Reader::new(file.slice(position, TAG_BYTES), big_endian).tag()?;
        ensure!(position + TAG_BYTES + tag.bytes <= file.len(), DAMAGED);
        let is_compressed = tag.kind == COMPRESSED;
        let bytes = match is_compressed {
            true => file.slice(position + TAG_BYTES, tag.bytes),
            false => file.slice(position, TAG_BYTES + tag.bytes),
        };
        variables.extend(Stored { bytes, is_compressed, big_endian }.variable()?);
        position += TAG_BYTES + if is_compressed { tag.bytes } else { tag.bytes + tag.padding };
    }
    Ok(Variables::new(variables))
}

/// One variable as it lies in the file.
struct Stored {
    bytes: Region,
    is_compressed: bool,
    big_endian: bool,
}

struct Description {
    name: String,
    shape: Vec<u64>,
    is_complex: bool,
    /// Of the whole element, once unpacked.
    bytes: u64,
}

impl Stored {
    /// None unless it holds numbers.
    fn variable(self) -> Result<Option<Variable>> {
        let start: Box<dyn Read> = match self.is_compressed {
            true => Box::new(ZlibDecoder::new(self.bytes.clone())),
            false => Box::new(BufReader::new(self.bytes.clone())),
        };
        let description = Reader::new(start, self.big_endian).description()?;
        // The variable without a name is MATLAB's own record of objects.
        Ok(description.filter(|it| !it.name.is_empty()).map(|description| {
            let shape = description.shape.clone();
            Variable::new(description.name.clone(), &shape, description.is_complex, move |options| {
                self.array(&description, options)
            })
        }))
    }

    fn array(&self, description: &Description, options: ReadOptions<'_>) -> Result<Array> {
        if self.is_compressed {
            options.unpack(description.bytes)?;
        }
        // A matrix is read across its columns, so it is unpacked first.
        let is_matrix = squeezed(&description.shape).len() > 1;
        let whole = is_matrix.then(|| self.input(description).into_region(options.limits)).transpose()?;
        let plane = |index: usize| -> Result<(Element, Input)> {
            let input = whole.clone().map_or_else(|| self.input(description), Input::from);
            let mut reader = Reader::new(input, self.big_endian);
            reader.description()?;
            for _ in 0..index {
                let tag = reader.tag()?;
                reader.input.skip(tag.bytes + tag.padding)?;
            }
            let tag = reader.tag()?;
            let element = element(tag.kind, self.big_endian)?;
            let bytes = description.shape.iter().try_fold(element.bytes() as u64, |all, &it| all.checked_mul(it));
            ensure!(bytes == Some(tag.bytes), DAMAGED);
            Ok((element, reader.input))
        };
        let imaginary = description.is_complex.then(|| plane(1)).transpose()?;
        Array::new(&description.shape, Order::ColumnMajor, plane(0)?, imaginary, options.limits)
    }

    fn input(&self, description: &Description) -> Input {
        let input = Input::from(self.bytes.clone());
        // Asking for a little more than there is takes the decoder to its checksum.
        let most = description.bytes + TAG_BYTES;
        if self.is_compressed { input.decoded(|input| ZlibDecoder::new(input).take(most)) } else { input }
    }
}

struct Tag {
    kind: u32,
    bytes: u64,
    /// After the data, up to the next tag.
    padding: u64,
}

struct Reader<R> {
    input: R,
    big_endian: bool,
}

impl<R: Read> Reader<R> {
    fn new(input: R, big_endian: bool) -> Self {
        Self { input, big_endian }
    }

    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn next_word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.input.read_exact(&mut bytes).context(DAMAGED)?;
        Ok(self.word(bytes))
    }

    /// Data of up to four bytes may have its length in the upper half of the word that gives its kind.
    fn tag(&mut self) -> Result<Tag> {
        let first = self.next_word()?;
        let (bytes, alignment) = match first >> 16 {
            0 => (u64::from(self.next_word()?), 8),
            short => (u64::from(short), 4),
        };
        Ok(Tag { kind: first & 0xffff, bytes, padding: bytes.next_multiple_of(alignment) - bytes })
    }

    fn field(&mut self) -> Result<Vec<u8>> {
        let tag = self.tag()?;
        ensure!(tag.bytes <= MAX_FIELD_BYTES, DAMAGED);
        let mut bytes = vec![0; tag.bytes as usize];
        self.input.read_exact(&mut bytes).context(DAMAGED)?;
        io::copy(&mut (&mut self.input).take(tag.padding), &mut io::sink()).context(DAMAGED)?;
        Ok(bytes)
    }

    /// Reads a variable up to its values. None unless they are numbers.
    fn description(&mut self) -> Result<Option<Description>> {
        let tag = self.tag()?;
        if tag.kind != MATRIX || tag.bytes == 0 {
            return Ok(None);
        }
        let flags = *self.field()?.first_chunk().context(DAMAGED)?;
        let flags = self.word(flags);
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) {
            return Ok(None);
        }
        let shape = self.field()?.as_chunks().0.iter().map(|&length| self.word(length).into()).collect();
        let name = String::from_utf8_lossy(&self.field()?).into_owned();
        Ok(Some(Description { name, shape, is_complex: flags & COMPLEX_FLAG != 0, bytes: TAG_BYTES + tag.bytes }))
    }
}

/// Values are stored in the smallest type that holds them, whatever the class of their array.
fn element(kind: u32, big_endian: bool) -> Result<Element> {
    let (class, part_bytes) = match kind {
        1 => (Class::Signed, 1),
        2 => (Class::Unsigned, 1),
        3 => (Class::Signed, 2),
        4 => (Class::Unsigned, 2),
        5 => (Class::Signed, 4),
        6 => (Class::Unsigned, 4),
        7 => (Class::Float, 4),
        9 => (Class::Float, 8),
        12 => (Class::Signed, 8),
        13 => (Class::Unsigned, 8),
        _ => bail!(DAMAGED),
    };
    Ok(Element { class, part_bytes, big_endian })
}
