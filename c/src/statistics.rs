//! An object's statistics, which are kept beside its state.

use std::sync::Arc;

use peekwarp::toolkit::{Counter, Histogram, Level, Tally};
use peekwarp::{Context, Error, Model, Result};
use serde::{Deserialize, Serialize};

use crate::arguments::Text;

const MOST_NAMES: usize = 256;

/// Snapshots hold these, so new variants go at the end.
#[derive(Clone, Serialize, Deserialize)]
pub enum Measure {
    Counter(Counter),
    Tally(Tally),
    Histogram(Histogram),
    Level(Level),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Statistics(Box<[(Arc<str>, Measure)]>);

impl Statistics {
    /// The measure of this name, which is made by `new` if there is none.
    #[inline]
    pub fn entry(&mut self, name: Text, new: fn() -> Measure) -> Result<&mut Measure> {
        let wanted = name.bytes();
        let mut names = self.0.iter().map(|(known, _)| known.as_bytes());
        let index = match names.position(|known| Some(known) == wanted) {
            Some(index) => index,
            None => self.add(name.get("the name")?, new())?,
        };
        Ok(&mut self.0[index].1)
    }

    #[cold]
    fn add(&mut self, name: &str, measure: Measure) -> Result<usize> {
        let index = self.0.len();
        if index == MOST_NAMES {
            return Err(Error::new(format_args!(
                "an object may have {MOST_NAMES} statistics, and `{name}` is one more"
            )));
        }
        let earlier = std::mem::take(&mut self.0).into_iter();
        self.0 = earlier.chain([(name.into(), measure)]).collect();
        Ok(index)
    }

    pub fn publish<M: Model>(&self, cx: &mut Context<M>) -> Result<()> {
        self.0.iter().try_for_each(|(name, measure)| match measure {
            Measure::Counter(counter) => cx.publish(name, counter),
            Measure::Tally(tally) => cx.publish(name, tally),
            Measure::Histogram(histogram) => cx.publish(name, histogram),
            Measure::Level(level) => cx.publish(name, level),
        })
    }
}

#[cold]
pub fn of_other_kind(name: Text) -> Error {
    let name = String::from_utf8_lossy(name.bytes().unwrap_or_default());
    Error::new(format_args!("`{name}` names another kind of statistic"))
}
