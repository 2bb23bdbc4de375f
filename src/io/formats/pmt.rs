//! GNU Radio's polymorphic types (PMTs), as it serialises them in tags and headers.

use super::time::Time;

/// By the type of a uniform vector: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
const ELEMENT_BYTES: [u64; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

/// The values that say something of the samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Boolean(bool),
    Symbol(&'a [u8]),
    Count(u64),
    Real(f64),
    /// A tuple of whole seconds and a fraction, as in `rx_time`.
    Time(Time),
    Other,
}

/// Bytes that are taken from the front. Each method gives None if they end too soon or make no sense.
pub(crate) struct Parser<'a>(pub &'a [u8]);

impl<'a> Parser<'a> {
    pub fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn value(&mut self) -> Option<Value<'a>> {
        let start = self.0;
        self.skip_value()?;
        let count = |bytes: &[u8]| bytes.iter().fold(0, |count, &byte| count << 8 | u64::from(byte));
        Some(match &start[..start.len() - self.0.len()] {
            [truth @ (0x00 | 0x01)] => Value::Boolean(*truth == 0x00),
            [0x02, _, _, name @ ..] => Value::Symbol(name),
            [0x03 | 0x0b | 0x0d, bytes @ ..] => Value::Count(count(bytes)),
            [0x04, bytes @ ..] => Value::Real(f64::from_bits(count(bytes))),
            [0x0c, 0, 0, 0, 2, 0x03 | 0x0b | 0x0d, seconds @ .., 0x04, a, b, c, d, e, f, g, h]
                if seconds.len() <= 8 =>
            {
                let fraction = f64::from_be_bytes([*a, *b, *c, *d, *e, *f, *g, *h]);
                Value::Time(Time { seconds: count(seconds) as i64, fraction })
            }
            _ => Value::Other,
        })
    }

    /// The next key and value of a dictionary, or None at its end. GNU Radio 3.8 links the entries as pairs.
    pub fn entry(&mut self) -> Option<(&'a [u8], Value<'a>)> {
        self.take().filter(|links| matches!(links, [0x07 | 0x09, 0x07]))?;
        let Value::Symbol(key) = self.value()? else { return None };
        Some((key, self.value()?))
    }

    /// A count of the values still owed stands in for recursion, so no nesting can overflow the stack.
    fn skip_value(&mut self) -> Option<()> {
        let mut owed = 1_u64;
        while owed > 0 {
            let (bytes, members) = match self.take::<1>()?[0] {
                // True, false and nil.
                0x00 | 0x01 | 0x06 => (0, 0),
                // A symbol.
                0x02 => (u16::from_be_bytes(self.take()?).into(), 0),
                // An int32; a double, a uint64 or an int64; a complex.
                0x03 => (4, 0),
                0x04 | 0x0b | 0x0d => (8, 0),
                0x05 => (16, 0),
                // A pair, or a link of a dictionary.
                0x07 | 0x09 => (0, 2),
                // A vector or a tuple.
                0x08 | 0x0c => (0, u32::from_be_bytes(self.take()?).into()),
                0x0a => {
                    let element = ELEMENT_BYTES.get(usize::from(self.take::<1>()?[0] & 0x7f))?;
                    let length = u32::from_be_bytes(self.take()?);
                    let [padding] = self.take()?;
                    (u64::from(padding) + element * u64::from(length), 0)
                }
                _ => return None,
            };
            self.0.split_off(..usize::try_from(bytes).ok()?)?;
            owed = owed - 1 + members;
        }
        Some(())
    }
}
