//! The top tier of the shared mode against its rivals. Two threads each take the object with the earliest
//! event, work for a while, and put it back a random delay later.
//!
//! With few objects some rivals are faster, but by under 1% of an event for which this mode is chosen, and the log
//! would need the lock even so.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion};
use crossbeam_skiplist::SkipSet;
use peekwarp::internals::{Body, Key, Message, PendingSet, Time};
use rand_core::{RngCore, SeedableRng};
use rand_xoshiro::Xoroshiro128PlusPlus;

const THREADS: u64 = 2;

/// An object, under the time of its earliest event.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    time: u64,
    object: u32,
}

trait TopTier: Sync {
    fn new(entries: Vec<Entry>) -> Self;

    /// Puts back what the thread had, and takes the earliest.
    fn exchange(&self, back: Option<Entry>) -> Entry;
}

/// What ships: the pending set, behind a lock for which a thread spins.
struct Ours(Mutex<PendingSet<()>>);

fn spin_for<T>(lock: &Mutex<T>) -> MutexGuard<'_, T> {
    loop {
        match lock.try_lock() {
            Ok(guard) => return guard,
            Err(_) => (0..4).for_each(|_| spin_loop()),
        }
    }
}

impl Entry {
    fn message(self) -> Message<()> {
        Message::new(
            Key::at(Time::new(self.time as f64)),
            self.object,
            Body::Event(()),
        )
    }
}

impl TopTier for Ours {
    fn new(entries: Vec<Entry>) -> Self {
        let mut set = PendingSet::new();
        entries
            .into_iter()
            .for_each(|entry| set.insert(entry.message()));
        Self(Mutex::new(set))
    }

    fn exchange(&self, back: Option<Entry>) -> Entry {
        let mut set = spin_for(&self.0);
        back.inspect(|entry| set.insert(entry.message()));
        let next = set.pop().expect("objects outnumber threads");
        Entry {
            time: next.key.time.get() as u64,
            object: next.target,
        }
    }
}

/// A binary heap behind the standard lock, for which a thread sleeps.
struct LockedHeap(Mutex<BinaryHeap<Reverse<Entry>>>);

impl TopTier for LockedHeap {
    fn new(entries: Vec<Entry>) -> Self {
        Self(Mutex::new(entries.into_iter().map(Reverse).collect()))
    }

    fn exchange(&self, back: Option<Entry>) -> Entry {
        let mut heap = self.0.lock().expect("nobody panics with it");
        heap.extend(back.map(Reverse));
        heap.pop().expect("objects outnumber threads").0
    }
}

/// A lock-free skip list, as in DePero's thesis.
impl TopTier for SkipSet<Entry> {
    fn new(entries: Vec<Entry>) -> Self {
        entries.into_iter().collect()
    }

    fn exchange(&self, back: Option<Entry>) -> Entry {
        back.inspect(|entry| drop(self.insert(*entry)));
        *self.pop_front().expect("objects outnumber threads")
    }
}

/// Each object's time in a word of its own. A thread scans them all, and claims one with no lock.
struct Scan(Vec<AtomicU64>);

impl TopTier for Scan {
    fn new(entries: Vec<Entry>) -> Self {
        Self(entries.into_iter().map(|entry| entry.time.into()).collect())
    }

    fn exchange(&self, back: Option<Entry>) -> Entry {
        // An object's state would pass with its word, from this Release to the Acquire below.
        back.inspect(|entry| self.0[entry.object as usize].store(entry.time, Ordering::Release));
        loop {
            let times = self.0.iter().map(|time| time.load(Ordering::Relaxed));
            let (time, object) = times.zip(0..).min().expect("there are objects");
            if self.0[object as usize]
                .compare_exchange(time, u64::MAX, Ordering::Acquire, Ordering::Relaxed)
                .is_ok()
            {
                return Entry { time, object };
            }
        }
    }
}

/// The time for which a thread was in the top tier, in so many events.
fn time_inside<T: TopTier>(objects: u32, work: Duration, events: u64) -> Duration {
    let tier = T::new(
        (0..objects)
            .map(|object| Entry {
                time: object.into(),
                object,
            })
            .collect(),
    );
    let run = |seed| {
        let (mut rng, mut back, mut inside) = (
            Xoroshiro128PlusPlus::seed_from_u64(seed),
            None,
            Duration::ZERO,
        );
        for _ in 0..events {
            let began = Instant::now();
            let entry = black_box(tier.exchange(back));
            let taken = Instant::now();
            inside += taken - began;
            let until = taken + work.mul_f64(f64::from(rng.next_u32()) / f64::from(1_u32 << 31));
            while Instant::now() < until {}
            back = Some(Entry {
                time: entry.time + u64::from(rng.next_u32() >> 8),
                ..entry
            });
        }
        inside
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS)
            .map(|seed| scope.spawn(move || run(seed)))
            .collect();
        let times = threads
            .into_iter()
            .map(|thread| thread.join().expect("none panics"));
        times.sum::<Duration>() / THREADS as u32
    })
}

fn main() {
    let criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(20));
    let mut criterion = criterion
        .measurement_time(Duration::from_millis(60))
        .configure_from_args();
    for (objects, work_us) in [(24, 0), (24, 10), (400, 10), (16_384, 10)] {
        let mut group = criterion.benchmark_group(format!("{objects} objects, {work_us} µs"));
        let rivals: [(_, fn(_, _, _) -> _); 4] = [
            ("ours", time_inside::<Ours>),
            ("locked heap", time_inside::<LockedHeap>),
            ("skip list", time_inside::<SkipSet<Entry>>),
            ("scan", time_inside::<Scan>),
        ];
        for (name, time_inside) in rivals {
            group.bench_function(BenchmarkId::from_parameter(name), |bencher| {
                // Enough for both threads to be running, whatever was asked for.
                const EVENTS: u64 = 10_000;
                bencher.iter_custom(|events| {
                    time_inside(objects, Duration::from_micros(work_us), EVENTS)
                        .mul_f64(events as f64 / EVENTS as f64)
                });
            });
        }
    }
}
