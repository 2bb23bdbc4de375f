//! An array of numbers in a file, read a block at a time with the last index running fastest.

use std::io::{Read, Seek, SeekFrom};

use anyhow::{Context, Result, ensure};

use super::element::{Class, Element};
use crate::Complex64;
use crate::api::Limits;
use crate::io::input::Input;
use crate::io::region::Region;

/// Values in a block. Column-major order takes a seek for each column of a block, so its blocks are larger.
const BLOCK: u64 = 1 << 15;
const COLUMN_MAJOR_BLOCK: u64 = 1 << 20;
pub(super) const CUT_SHORT: &str = "it ends before its array does; was it cut short?";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// As in C.
    RowMajor,
    /// As in Fortran and MATLAB: the first index runs fastest.
    ColumnMajor,
}

pub(crate) struct Array {
    /// Without the axes of length 1.
    pub shape: Vec<u64>,
    values: Plane,
    /// The imaginary parts, where they are stored apart.
    imaginary: Option<Plane>,
    /// In values.
    done: u64,
    total: u64,
}

struct Plane {
    element: Element,
    storage: Storage,
}

enum Storage {
    InOrder(Input),
    ColumnMajor(Region),
}

/// A shape without its axes of length 1.
pub(super) fn squeezed(shape: &[u64]) -> Vec<u64> {
    shape.iter().copied().filter(|&length| length != 1).collect()
}

impl Array {
    pub(super) fn new(
        shape: &[u64],
        order: Order,
        values: (Element, Input),
        imaginary: Option<(Element, Input)>,
        limits: &Limits,
    ) -> Result<Self> {
        let shape = squeezed(shape);
        let total = shape.iter().try_fold(1_u64, |total, &length| total.checked_mul(length)).context(CUT_SHORT)?;
        ensure!(total > 0, "its array is empty");
        let plane = |(element, input): (Element, Input)| -> Result<Plane> {
            if order == Order::RowMajor || shape.len() < 2 {
                return Ok(Plane { element, storage: Storage::InOrder(input) });
            }
            let region = input.into_region(limits)?;
            ensure!(region.len() / element.bytes() as u64 >= total, CUT_SHORT);
            let row_bytes = (total / shape[0]) as f64 * size_of::<Complex64>() as f64;
            limits.check_memory("", row_bytes, "save the array as one column")?;
            Ok(Plane { element, storage: Storage::ColumnMajor(region) })
        };
        Ok(Self { values: plane(values)?, imaginary: imaginary.map(plane).transpose()?, shape, done: 0, total })
    }

    /// Values that are in memory, the last index running fastest.
    pub(super) fn of_values(shape: &[u64], values: &[Complex64], is_complex: bool, limits: &Limits) -> Result<Self> {
        let parts = values.iter().flat_map(|value| [value.re, value.im].into_iter().take(1 + usize::from(is_complex)));
        let input = Region::of_bytes(parts.flat_map(f64::to_le_bytes).collect()).into();
        let class = if is_complex { Class::Complex } else { Class::Float };
        Self::new(shape, Order::RowMajor, (Element { class, part_bytes: 8, big_endian: false }, input), None, limits)
    }

    pub fn is_complex(&self) -> bool {
        self.imaginary.is_some() || self.values.element.is_complex()
    }

    /// Whether single precision holds every value exactly.
    pub fn is_single(&self) -> bool {
        self.imaginary.iter().chain([&self.values]).all(|plane| plane.element.is_single())
    }

    pub fn fraction_read(&self) -> f64 {
        self.done as f64 / self.total as f64
    }

    /// Appends the next values. False at the end.
    pub fn read(&mut self, values: &mut Vec<Complex64>) -> Result<bool> {
        if self.done == self.total {
            if let Storage::InOrder(input) = &mut self.imaginary.as_mut().unwrap_or(&mut self.values).storage {
                input.verify()?;
            }
            return Ok(false);
        }
        let mut block = self.values.read(&self.shape, self.done, self.total)?;
        if let Some(plane) = &mut self.imaginary {
            let imaginary = plane.read(&self.shape, self.done, self.total)?;
            block.iter_mut().zip(imaginary).for_each(|(value, part)| value.im = part.re);
        }
        self.done += block.len() as u64;
        values.append(&mut block);
        Ok(true)
    }
}

impl Plane {
    /// The block that starts at value `done`.
    fn read(&mut self, shape: &[u64], done: u64, total: u64) -> Result<Vec<Complex64>> {
        let size = self.element.bytes();
        let mut block = Vec::new();
        match &mut self.storage {
            Storage::InOrder(input) => {
                let mut bytes = vec![0; (total - done).min(BLOCK) as usize * size];
                input.read_exact(&mut bytes).context(CUT_SHORT)?;
                self.element.decode(&bytes, &mut block);
            }
            Storage::ColumnMajor(region) => {
                let height = shape[0];
                let width = total / height;
                let rows = (COLUMN_MAJOR_BLOCK / width).clamp(1, (total - done) / width) as usize;
                let mut bytes = vec![0; rows * size];
                let mut column = Vec::new();
                block.resize(rows * width as usize, Complex64::ZERO);
                for index in 0..width {
                    let first = column_major_index(index, &shape[1..]) * height + done / width;
                    region.seek(SeekFrom::Start(first * size as u64))?;
                    region.read_exact(&mut bytes).context(CUT_SHORT)?;
                    self.element.decode(&bytes, &mut column);
                    let places = block[index as usize..].iter_mut().step_by(width as usize);
                    places.zip(column.drain(..)).for_each(|(place, value)| *place = value);
                }
            }
        }
        Ok(block)
    }
}

/// Where an element lies in column-major order, given where it lies in row-major order.
fn column_major_index(mut index: u64, shape: &[u64]) -> u64 {
    shape.iter().rev().fold(0, |place, &length| {
        let coordinate = index % length;
        index /= length;
        place * length + coordinate
    })
}
