//! The counts and tallies that an object keeps by name.

use std::borrow::Cow;
use std::collections::BTreeMap;

use peekwarp::toolkit::{Counter, Tally};
use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Something that is published under its name.
#[derive(Clone, Serialize, Deserialize)]
pub struct Named<T> {
    pub name: Cow<'static, str>,
    pub value: T,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Statistics {
    counters: Vec<Named<Counter>>,
    tallies: Vec<Named<Tally>>,
}

impl Statistics {
    #[inline(always)]
    pub fn counter(&mut self, name: &'static str) -> &mut Counter {
        entry(&mut self.counters, name)
    }

    #[inline(always)]
    pub fn tally(&mut self, name: &'static str) -> &mut Tally {
        entry(&mut self.tallies, name)
    }

    pub fn publish<M: Model>(&self, cx: &mut Context<M>) -> Result<()> {
        for Named { name, value } in &self.counters {
            cx.publish(name, value)?;
        }
        for Named { name, value } in &self.tallies {
            cx.publish(name, value)?;
        }
        Ok(())
    }
}

/// Inlined, the search compares a few words with constants.
#[inline(always)]
fn entry<'a, T: Default>(entries: &'a mut Vec<Named<T>>, name: &'static str) -> &'a mut T {
    #[cold]
    fn add<T: Default>(entries: &mut Vec<Named<T>>, name: &'static str) -> usize {
        let (name, value) = (name.into(), T::default());
        entries.push(Named { name, value });
        entries.len() - 1
    }

    let found = entries.iter().position(|entry| name == entry.name);
    let index = found.unwrap_or_else(|| add(entries, name));
    &mut entries[index].value
}

/// The total of each count and the mean of each tally, over all objects.
pub fn headlines(objects: &mut dyn Iterator<Item = &Statistics>) -> BTreeMap<String, Value> {
    let (mut totals, mut sums) = (BTreeMap::<_, u64>::new(), BTreeMap::<_, (f64, f64)>::new());
    for Statistics { counters, tallies } in objects {
        for Named { name, value } in counters {
            *totals.entry(name).or_default() += value.count();
        }
        for Named { name, value } in tallies.iter().filter(|tally| tally.value.count() > 0) {
            let (sum, count) = sums.entry(name).or_default();
            *sum += value.mean() * value.count() as f64;
            *count += value.count() as f64;
        }
    }
    let totals = totals
        .into_iter()
        .map(|(name, total)| (name.to_string(), total.into()));
    let means = sums
        .into_iter()
        .map(|(name, (sum, count))| (name.to_string(), (sum / count).into()));
    totals.chain(means).collect()
}
