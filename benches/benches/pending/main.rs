//! The pending set that ships against its rivals, in the hold model: pop the earliest message, and
//! push one a random delay later.

mod rivals;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use criterion::{BenchmarkId, Criterion};
use dary_heap::QuaternaryHeap;
use peekwarp::internals::{self, Body, Fields, Key, PendingSet, Time};
use rand_core::{RngCore, SeedableRng};
use rand_xoshiro::Xoroshiro128PlusPlus;

use self::rivals::{Calendar, ThreeTier, TwoTier};

type Message = internals::Message<()>;

trait Set {
    fn new(objects: u32) -> Self;
    fn push(&mut self, message: Message);
    fn pop(&mut self) -> Option<Message>;
}

impl Set for PendingSet<()> {
    fn new(_: u32) -> Self {
        Self::new()
    }

    fn push(&mut self, message: Message) {
        self.push(message);
    }

    fn pop(&mut self) -> Option<Message> {
        self.pop_before(&Key::NEVER)
    }
}

macro_rules! heap_is_a_set {
    ($heap:ident) => {
        impl Set for $heap<Reverse<Message>> {
            fn new(_: u32) -> Self {
                Self::new()
            }

            fn push(&mut self, message: Message) {
                self.push(Reverse(message));
            }

            fn pop(&mut self) -> Option<Message> {
                self.pop().map(|first| first.0)
            }
        }
    };
}

heap_is_a_set!(BinaryHeap);
heap_is_a_set!(QuaternaryHeap);

#[derive(Clone, Copy)]
struct Workload {
    name: &'static str,
    size: u32,
    /// From a uniform number and the count of messages so far.
    delay: fn(f64, u32) -> f64,
}

const WORKLOADS: [Workload; 6] = [
    Workload {
        name: "16",
        size: 16,
        delay: |u, _| -u.ln(),
    },
    Workload {
        name: "16 Ki",
        size: 1 << 14,
        delay: |u, _| -u.ln(),
    },
    Workload {
        name: "1 Mi",
        size: 1 << 20,
        delay: |u, _| -u.ln(),
    },
    Workload {
        name: "ties",
        size: 1 << 14,
        delay: |_, _| 1.0,
    },
    Workload {
        name: "heavy tail",
        size: 1 << 14,
        delay: |u, _| u.powf(-0.9) - 1.0,
    },
    Workload {
        name: "changing scale",
        size: 1 << 14,
        delay: |u, n| -u.ln() * [1.0, 1e-3, 1e3][(n >> 17) as usize % 3],
    },
];

fn hold<S: Set>(criterion: &mut Criterion, name: &str) {
    for Workload {
        name: workload,
        size,
        delay,
    } in WORKLOADS
    {
        let (objects, mut rng, mut count) =
            (size / 16, Xoroshiro128PlusPlus::seed_from_u64(1), 0_u32);
        let mut after = |sent_at: Time, sender| {
            count = count.wrapping_add(1);
            let uniform = ((rng.next_u64() >> 11) + 1) as f64 / (1_u64 << 53) as f64;
            let time = Time::new(sent_at.get() + delay(uniform, count));
            let key = Fields {
                time,
                rank: 0,
                sender,
                sent_at,
                index: count,
            };
            Message::new(key.into(), rng.next_u32() % objects, Body::Event(()))
        };
        let mut filled = None;
        criterion.benchmark_group(name).bench_function(
            BenchmarkId::from_parameter(workload),
            |bencher| {
                let set = filled.get_or_insert_with(|| {
                    let mut set = S::new(objects);
                    (0..size).for_each(|_| set.push(after(Time::ZERO, 0)));
                    set
                });
                bencher.iter(|| {
                    let first = set.pop().expect("the set keeps its size");
                    set.push(after(first.key.time, first.target));
                });
            },
        );
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    hold::<PendingSet<()>>(&mut criterion, "ours");
    hold::<BinaryHeap<_>>(&mut criterion, "binary heap");
    hold::<QuaternaryHeap<_>>(&mut criterion, "4-ary heap");
    hold::<Calendar>(&mut criterion, "calendar");
    hold::<TwoTier>(&mut criterion, "2-tier heap");
    hold::<ThreeTier>(&mut criterion, "3-tier heap");
}
