//! A queue and a map in a state: one item leaves, one comes, and now and then the state is saved.

use std::collections::{BTreeMap, VecDeque};
use std::hint::black_box;

use criterion::Criterion;
use peekwarp::toolkit::{CowMap, CowQueue};

type Item = [u64; 4];

/// The steps between two saves.
const INTERVAL: u64 = 16;

fn measure<C: Clone>(
    criterion: &mut Criterion,
    name: &str,
    make: impl Fn(u64) -> C,
    step: impl Fn(&mut C, u64, u64),
) {
    for length in [4, 100, 10_000] {
        let mut collection = make(length);
        let (mut saved, mut steps) = (collection.clone(), 0);
        criterion.bench_function(&format!("{name}/{length}"), |bencher| {
            bencher.iter(|| {
                step(&mut collection, steps, length);
                steps += 1;
                if steps % INTERVAL == 0 {
                    saved = collection.clone();
                }
                black_box(&saved);
            });
        });
    }
}

fn items<C: FromIterator<Item>>(length: u64) -> C {
    (0..length).map(|number| [number; 4]).collect()
}

/// Three runs of rising keys, as in a queue with three priorities.
fn key(number: u64) -> u64 {
    (number % 3) << 56 | number
}

fn entries<C: FromIterator<(u64, Item)>>(length: u64) -> C {
    (0..length)
        .map(|number| (key(number), [number; 4]))
        .collect()
}

macro_rules! queue {
    ($criterion:expr, $name:expr, $type:ty, $pop:ident, $push:ident) => {
        measure($criterion, $name, items::<$type>, |queue, step, _| {
            black_box(queue.$pop());
            queue.$push([step; 4]);
        })
    };
}

macro_rules! map {
    ($criterion:expr, $name:expr, $type:ty, $remove:ident, $insert:ident) => {
        measure($criterion, $name, entries::<$type>, |map, step, length| {
            black_box(map.$remove(&key(step)));
            map.$insert(key(step + length), [step; 4]);
        })
    };
}

fn main() {
    let criterion = &mut Criterion::default().configure_from_args();
    queue!(
        criterion,
        "queue/ours",
        CowQueue<Item>,
        pop_front,
        push_back
    );
    queue!(criterion, "queue/std", VecDeque<Item>, pop_front, push_back);
    queue!(
        criterion,
        "queue/imbl",
        imbl::Vector<Item>,
        pop_front,
        push_back
    );
    queue!(
        criterion,
        "queue/rpds",
        rpds::QueueSync<Item>,
        dequeue_mut,
        enqueue_mut
    );
    map!(criterion, "map/ours", CowMap<u64, Item>, remove, insert);
    map!(criterion, "map/std", BTreeMap<u64, Item>, remove, insert);
    map!(criterion, "map/imbl", imbl::OrdMap<u64, Item>, remove, insert);
    map!(criterion, "map/rpds", rpds::RedBlackTreeMapSync<u64, Item>, remove_mut, insert_mut);
}
