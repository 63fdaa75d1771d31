//! A range of seeds.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

const MOST: u64 = 100_000;

/// `A..B`, with both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seeds {
    first: u64,
    last: u64,
}

impl Seeds {
    pub const FIRST_TEN: Self = Self { first: 1, last: 10 };

    pub fn iter(self) -> RangeInclusive<u64> {
        self.first..=self.last
    }
}

impl FromStr for Seeds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let ends = text.split_once("..").and_then(|(first, last)| {
            let last = last.strip_prefix('=').unwrap_or(last);
            Some((first.trim().parse().ok()?, last.trim().parse().ok()?))
        });
        let (first, last): (u64, u64) = ends.ok_or("expected a range such as 1..10")?;
        match last.checked_sub(first) {
            None => Err("the first seed is above the last".to_owned()),
            Some(MOST..) => Err(format!("there may be at most {MOST} seeds")),
            Some(_) => Ok(Self { first, last }),
        }
    }
}

impl fmt::Display for Seeds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}..{}", self.first, self.last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_both_its_ends() {
        for text in ["3..5", "3..=5", "3 .. 5"] {
            assert_eq!(text.parse().map(Seeds::iter), Ok(3..=5));
        }
        for text in ["5", "5..3", "..3", "-1..3", "0..18446744073709551615"] {
            assert!(text.parse::<Seeds>().is_err(), "{text}");
        }
    }
}
