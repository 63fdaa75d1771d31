//! A probability distribution as a parameter.

mod family;
mod parse;
mod samples;
#[cfg(test)]
mod tests;
mod truncated_normal;
mod written;

use std::cell::RefCell;
use std::fmt;
use std::str::FromStr;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::family::Family;
pub(super) use self::written::Written;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::{Context, Handle};
use crate::model::rng::Rng;
use crate::model::setup::Setup;

/// A distribution, written as text such as `lognormal(1, 0.8)`. Its draws have the same bits on every
/// machine and in every release.
///
/// | text | meaning |
/// | --- | --- |
/// | `5`, `constant(5)` | Always that. |
/// | `uniform(low, high)`, `triangular(low, mode, high)` | |
/// | `exponential(mean)` | Or `exponential(rate=R)`. |
/// | `normal(mean, sd)` | It can be negative, which no delay may be. |
/// | `truncated_normal(mean, sd, low, high)` | The draws of that normal one within the bounds. `low` is 0 if left out, and `high` is infinite. |
/// | `pert(low, mode, high)`, `beta(alpha, beta)` | Or `beta(alpha, beta, low, high)`. |
/// | `lognormal(mu, sigma)` | Those of its logarithm. Or `lognormal(mean=M, sigma=S)`, or `lognormal(mean=M, sd=D)`. |
/// | `gamma(shape, scale)`, `weibull(shape, scale)`, `pareto(shape, scale)` | Pareto's scale is its least value. |
/// | `erlang(k, mean)` | The sum of `k` exponential stages, with that mean in all. |
/// | `poisson(mean)` | A whole number. |
/// | `choice(1: 0.2, 5: 0.8)` | One of the values, by their weights, which may be per cents. With no weights, each is as likely. |
/// | `samples(file)` | One of the numbers in a file, which has one on each line, perhaps below a heading. |
///
/// Arguments may be given by name. If semicolons part them, a comma is a decimal mark.
///
/// ```
/// use peekwarp::toolkit::Distribution;
///
/// let repair: Distribution = "triangular(1, 3, 11)".parse()?;
/// assert_eq!(repair.mean(), 5.0);
/// let error = "gamma(2, -1)".parse::<Distribution>().unwrap_err();
/// assert_eq!(error.to_string(), "`scale` of `gamma` is -1, and must be above 0");
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Clone)]
pub struct Distribution {
    family: Family,
    text: Box<str>,
}

impl Distribution {
    /// Draws a number.
    ///
    /// # Panics
    /// If it has samples that were not [loaded](Self::load).
    #[inline]
    pub fn draw(&self, rng: &mut Rng) -> f64 {
        match self.family {
            Family::Constant(value) => value,
            Family::Exponential { mean } => rng.exponential(mean),
            _ => self.family.draw(rng),
        }
    }

    /// Its expectation.
    pub fn mean(&self) -> f64 {
        self.family.mean()
    }

    /// No draw is less than this.
    pub fn min(&self) -> f64 {
        self.family.min()
    }

    /// Reads its file of samples, if it has one, and [warns](Setup::warn) if it is likely a mistake. The command
    /// line does that for a model's parameters.
    pub fn load(&self, setup: &mut Setup) -> Result<()> {
        if let Family::Samples { file, values } = &self.family {
            if !setup.samples.contains_key(file) {
                let samples = samples::read(file, &setup.read(file)?)?;
                samples.warnings.iter().for_each(|why| setup.warn(why));
                setup.samples.insert(file.clone(), samples.values.into());
            }
            values.get_or_init(|| setup.samples[file].clone());
        }
        if self.is_doubtful() {
            let mean = self.mean();
            setup.warn(format_args!(
                "{self} has a mean of {mean:.1e}: {}",
                parse::OF_LOGARITHM
            ));
        }
        Ok(())
    }

    /// That of its samples.
    #[cfg(feature = "cli")]
    pub(crate) fn file(&self) -> Option<&std::path::Path> {
        match &self.family {
            Family::Samples { file, .. } => Some(file),
            _ => None,
        }
    }

    /// Whether a mean and a deviation may have been given for those of a logarithm.
    fn is_doubtful(&self) -> bool {
        matches!(self.family, Family::Lognormal { .. })
            && !self.text.contains('=')
            && self.mean() > 1e5
    }
}

impl<M: Model> Context<M> {
    /// As [`send`](Self::send), with a delay that is drawn from the object's own generator.
    #[inline]
    #[track_caller]
    pub fn send_after(&mut self, to: u32, delay: &Distribution, event: M::Event) -> Result<Handle> {
        let delay = delay.draw(self.rng());
        self.send(to, delay, event)
    }
}

impl FromStr for Distribution {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let family = parse::parse(text.trim()).map_err(Error::new)?;
        Ok(Self {
            family,
            text: text.trim().into(),
        })
    }
}

impl fmt::Display for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl PartialEq for Distribution {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

thread_local! {
    static FOUND: RefCell<Option<Vec<Distribution>>> = const { RefCell::new(None) };
}

/// The distributions that must be loaded, among those that `serialize` passes. They share their samples with these.
#[cfg(feature = "cli")]
pub fn to_load(serialize: impl FnOnce()) -> Vec<Distribution> {
    FOUND.set(Some(Vec::new()));
    serialize();
    FOUND.take().unwrap_or_default()
}

/// Whether a bracket after this word holds a distribution's arguments.
#[cfg(feature = "cli")]
pub fn is_name(word: &str) -> bool {
    parse::names().any(|name| name.eq_ignore_ascii_case(word))
}

impl Serialize for Distribution {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if matches!(self.family, Family::Samples { .. }) || self.is_doubtful() {
            FOUND.with_borrow_mut(|found| {
                found.iter_mut().for_each(|found| found.push(self.clone()))
            });
        }
        to.serialize_str(&self.text)
    }
}

impl<'de> Deserialize<'de> for Distribution {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match from.is_human_readable() {
            true => from.deserialize_any(TextOrNumber),
            false => from.deserialize_str(TextOrNumber),
        }
    }
}

struct TextOrNumber;

impl Visitor<'_> for TextOrNumber {
    type Value = Distribution;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a distribution, such as \"exponential(2)\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Distribution, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Distribution, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Distribution, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Distribution, E> {
        self.visit_f64(number as f64)
    }
}
