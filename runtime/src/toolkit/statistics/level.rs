//! A quantity that is weighted by time, and how it is stored.

use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::ser::SerializeTuple;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::measures::{Measure, least, most};
use super::statistic::{Kind, Moments, Statistic};
use crate::model::Model;
use crate::model::context::Context;
use crate::model::span::Span;

/// The plain sums give a variance whose bits seeds must keep, unless it is off by over this share.
const TOLERATED: f64 = 1e-6;
/// A deviation below this share of the mean is left as rounding, if the level has been constant.
const ROUNDING: f64 = 1e-6;

/// A quantity that holds until it is set again, such as a queue's length, weighted by time. It starts at 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    plain: Plain,
    shifted: Shifted,
    weighting: Option<Weighting>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Plain {
    value: f64,
    since: f64,
    area: f64,
    squares: f64,
    /// Of the values that it has held for some time.
    min: f64,
    max: f64,
}

/// Sums of the differences from the first value that it held, so that a large mean does not hide the variance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Shifted {
    first: f64,
    area: f64,
    squares: f64,
}

/// Where some times count for more than others, as those of a shift with more servers do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Weighting {
    weight: f64,
    /// The weighted time so far.
    time: f64,
}

impl Default for Level {
    fn default() -> Self {
        Self::from(Plain {
            value: 0.0,
            since: 0.0,
            area: 0.0,
            squares: 0.0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
        })
    }
}

impl From<Plain> for Level {
    fn from(plain: Plain) -> Self {
        Self {
            plain,
            shifted: Shifted {
                first: 0.0,
                area: plain.area,
                squares: plain.squares,
            },
            weighting: None,
        }
    }
}

#[inline]
fn so_far<M: Model>(cx: &Context<M>) -> Span {
    Span {
        start: cx.constants.warm_up,
        end: cx.now(),
    }
}

impl Level {
    pub(crate) fn starting_at(value: f64) -> Self {
        let mut level = Self::default();
        level.plain.value = value;
        level
    }

    /// Gives it this value from now on.
    #[inline]
    pub fn set<M: Model>(&mut self, value: f64, cx: &Context<M>) {
        self.close(so_far(cx));
        self.plain.value = value;
    }

    /// Gives it the value `part / whole` from now on, and weights time by `whole`. Its mean is then the sum of
    /// the part over that of the whole, such as busy time over staffed time. Do not mix it with [`set`](Self::set).
    #[inline]
    pub fn set_share<M: Model>(&mut self, part: f64, whole: f64, cx: &Context<M>) {
        if self.weight() != Some(whole) {
            self.weigh(0.0, whole, cx);
        }
        self.set(if whole > 0.0 { part / whole } else { 0.0 }, cx);
    }

    /// Its present value.
    #[inline]
    pub fn value(&self) -> f64 {
        self.plain.value
    }

    /// That of the present time, unless all times have had the same.
    #[inline]
    pub(crate) fn weight(&self) -> Option<f64> {
        self.weighting.map(|weighting| weighting.weight)
    }

    /// Gives time this `weight` from now on. If all times have had the same so far, that was `earlier`.
    pub(crate) fn weigh<M: Model>(&mut self, earlier: f64, weight: f64, cx: &Context<M>) {
        self.close(so_far(cx));
        let Self { plain, shifted, .. } = self;
        let weighting = self.weighting.get_or_insert_with(|| {
            for sum in [
                &mut plain.area,
                &mut plain.squares,
                &mut shifted.area,
                &mut shifted.squares,
            ] {
                *sum *= earlier;
            }
            if earlier == 0.0 {
                (plain.min, plain.max) = (f64::INFINITY, f64::NEG_INFINITY);
            }
            let time = earlier * most(0.0, cx.now() - cx.constants.warm_up);
            Weighting { weight, time }
        });
        weighting.weight = weight;
    }

    /// Within the warm-up, lets all times have the same weight again.
    pub(crate) fn weigh_evenly<M: Model>(&mut self, cx: &Context<M>) {
        if cx.now() <= cx.constants.warm_up {
            self.weighting = None;
        }
    }

    #[inline]
    fn close(&mut self, span: Span) {
        let Self { plain, shifted, .. } = self;
        let mut held = span.end - most(plain.since, span.start);
        plain.since = span.end;
        if let Some(weighting) = &mut self.weighting {
            held = most(0.0, held) * weighting.weight;
            weighting.time += held;
        }
        if held > 0.0 {
            let value = plain.value;
            if plain.min > plain.max {
                shifted.first = value;
            }
            let difference = value - shifted.first;
            plain.area += value * held;
            plain.squares += value * value * held;
            shifted.area += difference * held;
            shifted.squares += difference * difference * held;
            (plain.min, plain.max) = (least(plain.min, value), most(plain.max, value));
        }
    }

    /// The mean and the weighted sum of squared differences from it, over this `time`.
    fn mean_and_squares(&self, time: f64) -> (f64, f64) {
        let Self { plain, shifted, .. } = self;
        let (mean, offset) = (plain.area / time, shifted.area / time);
        let (squares, exact) = (
            plain.squares - plain.area * mean,
            shifted.squares - shifted.area * offset,
        );
        let slack = match plain.min == plain.max {
            true => ROUNDING * ROUNDING * time * least(mean * mean, 1.0),
            false => TOLERATED * exact,
        };
        match (most(0.0, squares) - exact).abs() > slack {
            true => (shifted.first + offset, exact),
            false => (mean, squares),
        }
    }
}

impl Measure for Level {
    fn over(&self, span: Span) -> Statistic {
        let (mut closed, weight) = (*self, span.duration());
        closed.close(span);
        let time = closed.weighting.map_or(weight, |weighting| weighting.time);
        if time == 0.0 && weight > 0.0 {
            return Statistic::new(Kind::Level, 0, Moments::NONE, span);
        }
        let (mean, squares) = closed.mean_and_squares(time);
        // Levels are pooled as equals, whatever their own weights.
        let moments = Moments {
            weight,
            mean,
            squares: squares * (weight / time),
            min: closed.plain.min,
            max: closed.plain.max,
        };
        Statistic::new(Kind::Level, 1, moments, span)
    }
}

/// As text it is the plain sums, and the weighting if there is one.
#[derive(Serialize, Deserialize)]
struct Readable {
    #[serde(flatten)]
    plain: Plain,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    weighting: Option<Weighting>,
}

/// In a snapshot of format 2 it is the plain sums alone. Later ones begin with two NaNs, where that has a
/// value and a time.
impl Serialize for Level {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self {
            plain,
            shifted,
            weighting,
        } = *self;
        if to.is_human_readable() {
            return Readable { plain, weighting }.serialize(to);
        }
        let mut tuple = to.serialize_tuple(2)?;
        tuple.serialize_element(&(f64::NAN, f64::NAN))?;
        tuple.serialize_element(&(plain, shifted, weighting))?;
        tuple.end()
    }
}

impl<'de> Deserialize<'de> for Level {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if !from.is_human_readable() {
            return from.deserialize_tuple(2, Compact);
        }
        let Readable { plain, weighting } = Readable::deserialize(from)?;
        Ok(Self {
            weighting,
            ..plain.into()
        })
    }
}

struct Compact;

impl<'de> Visitor<'de> for Compact {
    type Value = Level;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a level")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Level, A::Error> {
        let short = || de::Error::invalid_length(0, &self);
        let (value, since): (f64, f64) = items.next_element()?.ok_or_else(short)?;
        if since.is_nan() {
            let (plain, shifted, weighting) = items.next_element()?.ok_or_else(short)?;
            return Ok(Level {
                plain,
                shifted,
                weighting,
            });
        }
        let (area, squares, min, max) = items.next_element()?.ok_or_else(short)?;
        Ok(Plain {
            value,
            since,
            area,
            squares,
            min,
            max,
        }
        .into())
    }
}
