//! A number of servers or places in a table, which may be unlimited.

use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

const UNLIMITED: [&str; 6] = ["inf", "infinite", "infinity", "unlimited", "no limit", "∞"];

pub fn is_unlimited(word: &str) -> bool {
    UNLIMITED.contains(&&*word.to_lowercase())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Count(pub u32);

impl Count {
    pub const UNLIMITED: Self = Self(u32::MAX);
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(NumberOrWord)
    }
}

struct NumberOrWord;

impl Visitor<'_> for NumberOrWord {
    type Value = Count;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a whole number from 0 to {}, or `inf`", u32::MAX)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Count, E> {
        match f64::from(number as u32) == number {
            true => Ok(Count(number as u32)),
            false => self.visit_str(""),
        }
    }

    fn visit_str<E: de::Error>(self, word: &str) -> Result<Count, E> {
        match is_unlimited(word) {
            true => Ok(Count::UNLIMITED),
            false => Err(E::custom(format_args!(
                "it must be {}",
                &self as &dyn de::Expected
            ))),
        }
    }
}
