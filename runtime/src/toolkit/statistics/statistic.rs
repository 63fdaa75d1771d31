//! What one or several measures have found.

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::bins::Bins;
use crate::error::{Error, Result};
use crate::model::span::Span;

/// The quantiles that are shown.
const QUANTILES: [(&str, f64); 4] = [("p50", 0.5), ("p90", 0.9), ("p95", 0.95), ("p99", 0.99)];

/// What a [`Measure`](super::Measure) has found, or several of one kind. A figure that it lacks is NaN.
///
/// It serializes as a map of its figures.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistic {
    kind: Kind,
    count: u64,
    moments: Moments,
    duration: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Counter,
    Tally,
    Histogram(Bins),
    Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    /// A number of observations, or a time.
    pub weight: f64,
    pub mean: f64,
    /// The weighted sum of the squared differences from the mean.
    pub squares: f64,
    pub min: f64,
    pub max: f64,
}

impl Moments {
    pub const NONE: Self = Self {
        weight: 0.0,
        mean: 0.0,
        squares: 0.0,
        min: 0.0,
        max: 0.0,
    };

    /// After Chan, Golub and LeVeque.
    fn merge(&mut self, other: Self) {
        if self.weight == 0.0 {
            *self = other;
        } else if other.weight > 0.0 {
            let (weight, step) = (self.weight + other.weight, other.mean - self.mean);
            self.squares += other.squares + step * step * self.weight * other.weight / weight;
            self.mean += step * other.weight / weight;
            // Adding 0 leaves one zero of the two.
            (self.min, self.max) = (self.min.min(other.min) + 0.0, self.max.max(other.max) + 0.0);
            self.weight = weight;
        }
    }
}

impl Statistic {
    pub(super) fn new(kind: Kind, count: u64, moments: Moments, span: Span) -> Self {
        let moments = if moments.weight > 0.0 {
            moments
        } else {
            Moments::NONE
        };
        Self {
            kind,
            count,
            moments,
            duration: span.duration(),
        }
    }

    /// Pools it with another of the same kind.
    #[track_caller]
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.kind() != other.kind() {
            return Err(Error::new(format_args!(
                "a {} cannot be merged into a {}",
                other.kind(),
                self.kind()
            )));
        }
        if let (Kind::Histogram(ours), Kind::Histogram(theirs)) = (&mut self.kind, &other.kind) {
            ours.merge(theirs);
        }
        self.count += other.count;
        self.moments.merge(other.moments);
        Ok(())
    }

    fn kind(&self) -> &'static str {
        match self.kind {
            Kind::Counter => "counter",
            Kind::Tally => "tally",
            Kind::Histogram(_) => "histogram",
            Kind::Level => "level",
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn is_level(&self) -> bool {
        self.kind == Kind::Level
    }

    fn figure(&self, value: f64) -> f64 {
        if self.moments.weight > 0.0 {
            value
        } else {
            f64::NAN
        }
    }

    /// The number of occurrences or observations, or of the levels that were merged.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// That number for each unit of time.
    pub fn rate(&self) -> f64 {
        self.count as f64 / self.duration
    }

    /// The mean observation, or the mean of a level over time and over the objects.
    pub fn mean(&self) -> f64 {
        self.figure(self.moments.mean)
    }

    /// The sum of the observations, or of the levels' means.
    pub fn total(&self) -> f64 {
        self.mean() * self.count as f64
    }

    /// The standard deviation. That of observations is the sample's, with n − 1.
    pub fn deviation(&self) -> f64 {
        let freedom = self.moments.weight - if self.kind == Kind::Level { 0.0 } else { 1.0 };
        // Rounding may leave the sum just below 0.
        let squares = if self.moments.squares < 0.0 {
            0.0
        } else {
            self.moments.squares
        };
        self.figure((squares / freedom).sqrt())
    }

    /// The least value.
    pub fn min(&self) -> f64 {
        self.figure(self.moments.min)
    }

    /// The greatest value.
    pub fn max(&self) -> f64 {
        self.figure(self.moments.max)
    }

    /// The value that this `share` of a histogram's observations do not exceed.
    pub fn quantile(&self, share: f64) -> f64 {
        let Kind::Histogram(bins) = &self.kind else {
            return f64::NAN;
        };
        let rank = ((share * self.count as f64).ceil() as u64).max(1);
        let value = bins.value_of(rank).filter(|_| (0.0..=1.0).contains(&share));
        value.map_or(f64::NAN, |value| {
            value.max(self.moments.min).min(self.moments.max)
        })
    }

    /// The figures that its kind has, by name.
    pub(crate) fn figures(&self) -> Vec<(&'static str, f64)> {
        let mut figures = vec![
            ("mean", self.mean()),
            ("deviation", self.deviation()),
            ("min", self.min()),
            ("max", self.max()),
        ];
        match self.kind {
            Kind::Counter => figures = vec![("rate", self.rate())],
            Kind::Tally => {}
            Kind::Histogram(_) => {
                figures.extend(QUANTILES.map(|(name, share)| (name, self.quantile(share))))
            }
            Kind::Level => figures.push(("total", self.total())),
        }
        figures
    }

    pub(super) fn encode(&self, name: &str) -> Vec<u8> {
        postcard::to_stdvec(&(name, &self.kind, self.count, self.moments, self.duration))
            .expect("it is plain data")
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<(String, Self)> {
        let (name, kind, count, moments, duration) = postcard::from_bytes(bytes).ok()?;
        Some((
            name,
            Self {
                kind,
                count,
                moments,
                duration,
            },
        ))
    }
}

impl Serialize for Statistic {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let figures = self.figures();
        let mut map = to.serialize_map(Some(figures.len() + 2))?;
        map.serialize_entry("kind", self.kind())?;
        map.serialize_entry("count", &self.count)?;
        for (name, value) in figures {
            map.serialize_entry(name, &Some(value).filter(|value| value.is_finite()))?;
        }
        map.end()
    }
}
