//! Times as numbers, or as a clock shows them.

use std::fmt;
use std::str::FromStr;

use peekwarp::{Error, Result};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const DAY: u32 = 86_400;
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
/// What pandas and R put before a spreadsheet's time of day.
const NO_DATES: [&str; 4] = ["0 days", "1899-12-30", "1899-12-31", "1900-01-01"];

/// What a time of 1 is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say all")]
pub enum Unit {
    #[serde(alias = "second", alias = "s")]
    Seconds,
    #[serde(alias = "minute", alias = "min")]
    Minutes,
    #[serde(alias = "hour", alias = "h")]
    Hours,
    #[serde(alias = "day", alias = "d")]
    Days,
}

impl Unit {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Seconds => "seconds",
            Self::Minutes => "minutes",
            Self::Hours => "hours",
            Self::Days => "days",
        }
    }

    fn seconds(self) -> f64 {
        match self {
            Self::Seconds => 1.0,
            Self::Minutes => 60.0,
            Self::Hours => 3600.0,
            Self::Days => DAY.into(),
        }
    }
}

/// A number of [`Unit`]s, or hours and minutes such as `08:30`, `8:30:15 pm` or `Tue 08:30`. A run starts on
/// Monday at 00:00.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Time(Form);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Number(f64),
    Clock { seconds: u32, has_weekday: bool },
}

impl Time {
    /// `None` if it needs a unit.
    pub(super) fn counted_in(self, unit: Option<Unit>) -> Option<f64> {
        match self.0 {
            Form::Number(number) => Some(number),
            Form::Clock { seconds, .. } => Some(f64::from(seconds) / unit?.seconds()),
        }
    }

    pub(super) fn has_weekday(self) -> bool {
        matches!(
            self.0,
            Form::Clock {
                has_weekday: true,
                ..
            }
        )
    }

    /// The day or the week, if it is a time of one.
    pub(super) fn cycle(self) -> Option<Self> {
        let seconds = match self.0 {
            Form::Clock {
                has_weekday: true, ..
            } => 7 * DAY,
            Form::Clock {
                seconds: ..=DAY, ..
            } => DAY,
            _ => return None,
        };
        Some(Self(Form::Clock {
            seconds,
            has_weekday: false,
        }))
    }
}

fn clock(text: &str) -> Option<Form> {
    let text = text.trim().to_lowercase();
    let text = NO_DATES
        .iter()
        .find_map(|date| text.strip_prefix(date))
        .unwrap_or(&text);
    let (word, rest) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    let weekday = match word.trim().trim_end_matches(['.', ',']) {
        "" => None,
        word => Some(
            WEEKDAYS
                .iter()
                .position(|day| word.len() >= 3 && day.starts_with(word))? as u32,
        ),
    };
    let (digits, half) = rest.split_at(rest.find(['a', 'p']).unwrap_or(rest.len()));
    let parts = digits
        .trim()
        .split([':', 'h'])
        .enumerate()
        .map(|(at, part)| {
            let number = part
                .parse::<u16>()
                .ok()
                .filter(|number| at == 0 || part.len() == 2 && *number < 60);
            number.map(u32::from)
        });
    let (hours, seconds) = match parts.collect::<Option<Vec<_>>>()?[..] {
        [hours] if !half.is_empty() => (hours, 0),
        [hours, minutes] => (hours, 60 * minutes),
        [hours, minutes, seconds] => (hours, 60 * minutes + seconds),
        _ => return None,
    };
    let hours = match (&*half.replace('.', ""), hours) {
        ("", _) => hours,
        ("am", 1..=12) => hours % 12,
        ("pm", 1..=12) => hours % 12 + 12,
        _ => return None,
    };
    Some(Form::Clock {
        seconds: DAY * weekday.unwrap_or(0) + 3600 * hours + seconds,
        has_weekday: weekday.is_some(),
    })
}

impl From<f64> for Time {
    fn from(number: f64) -> Self {
        Self(Form::Number(number))
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = text
            .trim()
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite());
        let form = number.map(Form::Number).or_else(|| clock(text));
        form.map(Self)
            .ok_or_else(|| Error::new("it must be a number, or a time such as 08:30 or Tue 08:30"))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Form::Number(number) => to.serialize_f64(number),
            Form::Clock { seconds, .. } => to.collect_str(&format_args!(
                "{:02}:{:02}:{:02}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60
            )),
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(NumberOrClock)
    }
}

struct NumberOrClock;

impl Visitor<'_> for NumberOrClock {
    type Value = Time;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or a time such as 08:30")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Time, E> {
        Ok(number.into())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Time, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Time, E> {
        self.visit_f64(number as f64)
    }
}
