//! Finds stations that block each other for good.
//!
//! A station that can free no place by itself tells the monitor which stations its jobs wait for. Some are
//! deadlocked if all that they wait for are among them.

use std::collections::{BTreeMap, BTreeSet};

use peekwarp::{Error, Result};

use crate::queueing::rules::Layout;

/// The station that keeps the [`Waits`].
pub const MONITOR: u32 = 0;
const MOST_NAMED: usize = 10;

/// By station, those for which it waits.
pub type Waits = BTreeMap<u32, BTreeSet<u32>>;

/// Those that are left if each is struck out once so many of its `targets` have been, or never waited.
fn remaining(waits: &Waits, targets: fn(&BTreeSet<u32>) -> usize) -> BTreeSet<u32> {
    let mut waiters = BTreeMap::<u32, Vec<u32>>::new();
    for (from, own) in waits {
        own.iter()
            .for_each(|to| waiters.entry(*to).or_default().push(*from));
    }
    let waiting = waits.iter().filter(|(_, own)| !own.is_empty());
    let mut left: BTreeMap<_, _> = waiting.map(|(id, own)| (*id, targets(own))).collect();
    let mut free: Vec<_> = waiters
        .keys()
        .filter(|id| !left.contains_key(id))
        .copied()
        .collect();
    while let Some(id) = free.pop() {
        for waiter in waiters.remove(&id).unwrap_or_default() {
            match left.get_mut(&waiter) {
                Some(1) => free.extend(left.remove(&waiter).map(|_| waiter)),
                Some(count) => *count -= 1,
                None => {}
            }
        }
    }
    left.into_keys().collect()
}

pub fn leading_to_cycles(routes: &Waits) -> BTreeSet<u32> {
    remaining(routes, BTreeSet::len)
}

pub fn check(waits: &Waits, layout: &Layout) -> Result<()> {
    // One job that gets away frees its station.
    let deadlocked = remaining(waits, |_| 1);
    if deadlocked.is_empty() {
        return Ok(());
    }
    let name = |id: &u32| format!("{:?}", layout.stations[*id as usize].name);
    let describe = |id: &u32| {
        let targets: Vec<_> = waits[id].iter().take(MOST_NAMED).map(name).collect();
        format!(
            "{} is full and waits for {}",
            name(id),
            targets.join(" and ")
        )
    };
    let mut parts: Vec<_> = deadlocked.iter().take(MOST_NAMED).map(describe).collect();
    parts.extend(
        (deadlocked.len() > MOST_NAMED).then(|| format!("{} stations in all", deadlocked.len())),
    );
    Err(Error::new(format_args!(
        "deadlock by blocking: {}. Give one more capacity, or let it lose jobs",
        parts.join("; ")
    )))
}
