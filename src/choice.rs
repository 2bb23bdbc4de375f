//! Closed sets of named choices, read without regard to letter case.

use crate::{Error, Result};

/// Declares a public enum whose variants have stable names, with `ALL`, `name`, `Display`, `FromStr` and serde.
macro_rules! choices {
    ($(#[$doc:meta])* $type:ident in $field:literal { $($(#[$meta:meta])* $variant:ident = $name:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$meta])* $variant,)+
        }

        impl $type {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name used in requests, replies and flags.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                $crate::choice::position($field, text, &[$($name),+]).map(|index| Self::ALL[index])
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use choices;

/// Where `text` stands among `names`, or an error that lists them.
pub(crate) fn position(field: &str, text: &str, names: &[&str]) -> Result<usize> {
    names.iter().position(|name| name.eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
        let hint = nearest(text, names).map_or(String::new(), |name| format!(" (did you mean {name}?)"));
        Error::value(field, format!("{field} is {}{hint}; choose one of {}", quoted(text), names.join(", ")))
    })
}

/// The name that `text` most likely misspells, if any is close.
pub(crate) fn nearest<'a>(text: &str, names: &[&'a str]) -> Option<&'a str> {
    let text: String = text.chars().take(QUOTED_CHARS).flat_map(char::to_lowercase).collect();
    let scored = names.iter().map(|&name| (strsim::jaro_winkler(&text, name), name));
    scored.filter(|&(score, _)| score > 0.75).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

const QUOTED_CHARS: usize = 40;

/// A user's text, made safe for a message: quoted, escaped and cut short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
