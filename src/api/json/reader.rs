//! A serde deserializer over spans, whose errors name the field, the value found and the fix.
//!
//! It is lenient where the meaning is plain: `20.0` is a count, `null` is absent, and one value is a list of one.

use std::{fmt, iter};

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

use super::numbers::leading_number;
use super::span::{Items, Json, Syntax, given_twice};
use crate::choice::{nearest, quoted};
use crate::{Error, Result};

/// Longer lists are tables of numbers, which have a reader of their own.
const LONGEST_LIST: usize = 1 << 17;
/// From 2⁵³ on a double loses digits, and a seed needs them all.
const EXACT_BELOW: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
/// The newtype name by which a [`Json`] asks for its span.
const SPAN: &str = "$span";

impl<'a> Json<'a> {
    /// Reads the value as a `T`. `path` is its name in errors, and is empty for a whole request.
    pub fn parse<T: Deserialize<'a>>(self, path: &str) -> Result<T> {
        Reader { json: self, path }.read(std::marker::PhantomData)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Json<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Span;
        impl<'de> Visitor<'de> for Span {
            type Value = Json<'de>;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a span of JSON")
            }

            fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
                Ok(Json::new(text))
            }
        }
        deserializer.deserialize_newtype_struct(SPAN, Span)
    }
}

#[derive(Debug, thiserror::Error)]
enum Misread {
    /// Already tied to its field.
    #[error(transparent)]
    Placed(#[from] Error),
    #[error("expected {0}")]
    Expected(&'static str),
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0}")]
    Other(String),
}

impl de::Error for Misread {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Other(message.to_string())
    }

    fn missing_field(name: &'static str) -> Self {
        Self::Missing(name)
    }
}

impl From<Syntax> for Misread {
    fn from(_: Syntax) -> Self {
        Self::Expected("JSON")
    }
}

#[derive(Clone, Copy)]
struct Reader<'de, 'p> {
    json: Json<'de>,
    path: &'p str,
}

impl<'de> Reader<'de, '_> {
    fn read<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        let Self { json, path } = self;
        seed.deserialize(self).map_err(|misread| match misread {
            Misread::Placed(error) => error,
            Misread::Expected(what) => Error::value(path, format!("{} is {json}; it must be {what}", self.name())),
            Misread::Missing(name) => {
                let field = self.child(name);
                Error::missing(&field, format!("{field} is missing or null; add it to {}", self.name()))
            }
            Misread::Other(detail) => Error::value(path, detail),
        })
    }

    fn name(&self) -> &str {
        if self.path.is_empty() { "the request" } else { self.path }
    }

    fn child(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { [self.path, ".", name].concat() }
    }

    fn number(self) -> Result<f64, Misread> {
        match leading_number(self.json.text()) {
            Some((value, length)) if length == self.json.text().len() && value.is_finite() => Ok(value),
            _ if self.json.is_string() => Err(Misread::Expected("a number, without quotes")),
            _ => Err(Misread::Expected("a finite number")),
        }
    }

    fn count(self, largest: u64) -> Result<u64, Misread> {
        let value = self.number()?;
        if value < 0.0 || value.fract() != 0.0 {
            return Err(Misread::Expected("a whole number, 0 or more"));
        }
        let count = if value < EXACT_BELOW { Some(value as u64) } else { whole_part(self.json.text()) };
        count
            .filter(|&count| count <= largest)
            .ok_or_else(|| Misread::Other(format!("{} is {}; it must be at most {largest}", self.name(), self.json)))
    }
}

/// The whole part of a JSON number of 1 or more, read from its digits, if it fits.
fn whole_part(number: &str) -> Option<u64> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let length = whole.len().checked_add_signed(exponent.parse().ok()?)?;
    let digits = whole.bytes().chain(fraction.bytes()).map(|digit| u64::from(digit - b'0'));
    digits.chain(iter::repeat(0)).take(length).try_fold(0_u64, |sum, digit| sum.checked_mul(10)?.checked_add(digit))
}

impl<'de> Deserializer<'de> for Reader<'de, '_> {
    type Error = Misread;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_str(&self.json.string().ok_or(Misread::Expected("text in quotes"))?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_bool(self.json.text().parse().map_err(|_| Misread::Expected("true or false"))?)
    }

    fn deserialize_u32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_u64(self.count(u32::MAX.into())?)
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_u64(self.count(u64::MAX)?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_f64(self.number()?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        if self.json.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &str, visitor: V) -> Result<V::Value, Misread> {
        if name == SPAN { visitor.visit_borrowed_str(self.json.text()) } else { visitor.visit_newtype_struct(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_seq(Elements { list: self, items: self.json.is_list().then(|| self.json.items()), index: 0 })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        if !self.json.is_object() {
            let detail = format!("{} is {}; it must be an object, with {}", self.name(), self.json, names.join(", "));
            return Err(Misread::Other(detail));
        }
        visitor.visit_map(Members { object: self, items: self.json.items(), names, seen: 0, pending: None })
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 f32 char str string bytes byte_buf unit unit_struct tuple tuple_struct map enum
        identifier ignored_any
    }
}

struct Elements<'de, 'p> {
    list: Reader<'de, 'p>,
    /// Absent when one value stands for the list.
    items: Option<Items<'de>>,
    index: usize,
}

impl<'de> de::SeqAccess<'de> for Elements<'de, '_> {
    type Error = Misread;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Misread> {
        let path = self.list.path;
        let index = self.index;
        self.index += 1;
        let Some(items) = &mut self.items else {
            return Ok((index == 0).then(|| self.list.read(seed)).transpose()?);
        };
        let Some(json) = items.next_element()? else { return Ok(None) };
        if index == LONGEST_LIST {
            return Err(Error::too_large(path, format!("{path} has over {LONGEST_LIST} entries; send fewer")).into());
        }
        Ok(Some(Reader { json, path: &format!("{path}[{index}]") }.read(seed)?))
    }
}

struct Members<'de, 'p> {
    object: Reader<'de, 'p>,
    items: Items<'de>,
    names: &'static [&'static str],
    /// One bit for each of `names`.
    seen: u64,
    pending: Option<(&'static str, Json<'de>)>,
}

impl Members<'_, '_> {
    fn unknown(&self, key: &str) -> Error {
        let fix = match nearest(key, self.names) {
            Some(name) => format!("did you mean {name}?"),
            None => format!("it takes {}", self.names.join(", ")),
        };
        let detail = format!("{} has an unknown field {}; {fix}", self.object.name(), quoted(key));
        Error::invalid("unknown_field", self.object.child(&format!("{key:.40}")), detail)
    }
}

impl<'de> de::MapAccess<'de> for Members<'de, '_> {
    type Error = Misread;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Misread> {
        while let Some((key, value)) = self.items.next_member()? {
            let index = self.names.iter().position(|&name| name == key).ok_or_else(|| self.unknown(&key))?;
            if self.seen & 1 << index != 0 {
                let field = self.object.child(&key);
                return Err(given_twice(&field).into());
            }
            self.seen |= 1 << index;
            if !value.is_null() {
                self.pending = Some((self.names[index], value));
                return seed.deserialize(self.names[index].into_deserializer()).map(Some);
            }
        }
        Ok(None)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Misread> {
        let (name, json) = self.pending.take().expect("serde asks for a key before its value");
        Ok(Reader { json, path: &self.object.child(name) }.read(seed)?)
    }
}
