//! The columns of the tables. A list with no header has them in this order.

use std::fmt;

use peekwarp::toolkit::Distribution;
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use crate::queueing::count::{self, Count};
use crate::queueing::rules::{Discipline, Preemption, WhenFull};
use crate::queueing::time::Time;

#[derive(Deserialize)]
pub struct StationRow {
    pub name: String,
    pub servers: Count,
    pub capacity: Option<Count>,
    pub arrivals: Option<Distribution>,
    pub service: Option<Distribution>,
    pub patience: Option<Patience>,
    pub when_full: Option<WhenFull>,
    pub present: Option<u32>,
    pub batch: Option<Distribution>,
    pub target: Option<Time>,
    pub preemption: Option<Preemption>,
    pub discipline: Option<Discipline>,
}

#[derive(Deserialize)]
pub struct RouteRow {
    pub from: String,
    pub to: String,
    pub share: f64,
    pub delay: Option<Distribution>,
    pub class: Option<String>,
    pub becomes: Option<String>,
}

#[derive(Deserialize)]
pub struct ClassRow {
    pub class: String,
    pub station: Option<String>,
    pub priority: Option<i16>,
    pub arrivals: Option<Distribution>,
    pub service: Option<Distribution>,
    pub patience: Option<Patience>,
    pub present: Option<u32>,
    pub batch: Option<Distribution>,
    pub target: Option<Time>,
}

#[derive(Deserialize)]
pub struct ScheduleRow {
    pub station: String,
    pub from: Time,
    pub class: Option<String>,
    pub rate: Option<f64>,
    pub servers: Option<u32>,
}

impl StationRow {
    pub fn is_basic(&self) -> bool {
        matches!(
            self,
            Self {
                patience: None,
                when_full: None,
                present: None,
                batch: None,
                target: None,
                preemption: None,
                discipline: None,
                ..
            }
        )
    }
}

/// `None` for `inf`, by which a class waits where others leave.
pub struct Patience(pub Option<Distribution>);

impl<'de> Deserialize<'de> for Patience {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(TimeOrWord)
    }
}

struct TimeOrWord;

impl Visitor<'_> for TimeOrWord {
    type Value = Patience;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a distribution, or `inf`")
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Patience, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Patience, E> {
        let time = (!count::is_unlimited(text)).then(|| text.parse());
        time.transpose().map(Patience).map_err(E::custom)
    }
}
