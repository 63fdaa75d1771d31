//! What a state keeps. Each leaves out what comes before the end of the warm-up.

use serde::{Deserialize, Serialize};

use super::bins::Bins;
use super::statistic::{Kind, Moments, Statistic};
use crate::model::Model;
use crate::model::context::Context;
use crate::model::span::Span;

/// What can be [published](Context::publish).
pub trait Measure {
    /// What it has measured, where `span` is that of [`Context::span`].
    fn over(&self, span: Span) -> Statistic;
}

#[inline]
fn is_warm<M: Model>(cx: &Context<M>) -> bool {
    cx.now() >= cx.constants.warm_up
}

/// Counts occurrences, such as lost calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counter(u64);

impl Counter {
    /// Counts one.
    #[inline]
    pub fn add<M: Model>(&mut self, cx: &Context<M>) {
        self.0 += u64::from(is_warm(cx));
    }

    /// How many there have been.
    pub fn count(&self) -> u64 {
        self.0
    }
}

impl Measure for Counter {
    fn over(&self, span: Span) -> Statistic {
        Statistic::new(Kind::Counter, self.0, Moments::NONE, span)
    }
}

/// The count, mean, variance and extremes of observations, such as waits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    count: u64,
    /// The sums are of differences from the first value, so that a large mean does not hide the variance.
    first: f64,
    sum: f64,
    squares: f64,
    min: f64,
    max: f64,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            count: 0,
            first: 0.0,
            sum: 0.0,
            squares: 0.0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
        }
    }
}

impl Tally {
    /// Adds an observation.
    #[inline]
    pub fn add<M: Model>(&mut self, value: f64, cx: &Context<M>) {
        if is_warm(cx) {
            self.observe(value);
        }
    }

    #[inline]
    pub(super) fn observe(&mut self, value: f64) {
        if self.count == 0 {
            self.first = value;
        }
        let difference = value - self.first;
        self.count += 1;
        self.sum += difference;
        self.squares += difference * difference;
        (self.min, self.max) = (least(self.min, value), most(self.max, value));
    }

    /// The number of observations.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean, or NaN if there are none.
    pub fn mean(&self) -> f64 {
        self.first + self.sum / self.count as f64
    }

    fn moments(&self) -> Moments {
        let weight = self.count as f64;
        let squares = self.squares - self.sum * self.sum / weight;
        Moments {
            weight,
            mean: self.mean(),
            squares,
            min: self.min,
            max: self.max,
        }
    }
}

impl Measure for Tally {
    fn over(&self, span: Span) -> Statistic {
        Statistic::new(Kind::Tally, self.count, self.moments(), span)
    }
}

// One instruction each, where `f64::min` and `f64::max` take several and may choose either zero.
#[inline]
pub(super) fn least(known: f64, new: f64) -> f64 {
    if known < new { known } else { new }
}

#[inline]
pub(super) fn most(known: f64, new: f64) -> f64 {
    if known > new { known } else { new }
}

/// A [`Tally`] with quantiles. It needs no range, and takes at most 8 KiB for each sign.
///
/// A quantile is within 1.6% of the observation of its rank, unless that is under 2⁻³¹ of the largest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    tally: Tally,
    bins: Bins,
}

impl Histogram {
    /// Adds an observation.
    #[inline]
    pub fn add<M: Model>(&mut self, value: f64, cx: &Context<M>) {
        if is_warm(cx) {
            self.observe(value);
        }
    }

    #[inline]
    pub(super) fn observe(&mut self, value: f64) {
        self.tally.observe(value);
        self.bins.add(value);
    }
}

impl Measure for Histogram {
    fn over(&self, span: Span) -> Statistic {
        Statistic::new(
            Kind::Histogram(self.bins.clone()),
            self.tally.count,
            self.tally.moments(),
            span,
        )
    }
}
