//! Prints what an entry costs, and how long each kind of loop takes to evict and to park.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_alarm::BiasedLock;

const ROUNDS: usize = 9;

fn main() {
    let rounds = (0..ROUNDS).map(|_| (nanoseconds_per_entry(true), nanoseconds_per_entry(false)));
    let (biased, fenced) = rounds.unzip();
    let (biased, fenced) = (median(biased), median(fenced));
    println!("entry: {biased:.1} ns, or {fenced:.1} ns with a fence");

    let loops: [(&str, fn()); 5] = [
        ("plain", || ()),
        ("sleeping", || thread::sleep(Duration::from_millis(1))),
        ("small allocations", || drop(black_box(Box::new(1)))),
        ("filled megabytes", || drop(black_box(vec![1_u8; 1 << 20]))),
        ("zeroed megabytes", || drop(black_box(vec![0_u8; 1 << 20]))),
    ];
    for (name, body) in loops {
        let (evict, park) = (0..ROUNDS).map(|_| milliseconds_to_stop(body)).unzip();
        let (evict, park) = (median(evict), median(park));
        println!("{name}: evicted in {evict:.2} ms, parked in {park:.2} ms");
    }
}

fn nanoseconds_per_entry(signals: bool) -> f64 {
    const ENTRIES: u32 = 5_000_000;
    let mut lock = BiasedLock::new(Duration::ZERO, signals);
    lock.spawn("timed".into(), |owner| {
        let start = Instant::now();
        for _ in 0..ENTRIES {
            owner.with(|value| _ = black_box(value));
        }
        owner.with(|elapsed| *elapsed = start.elapsed());
    })
    .expect("a thread starts");
    lock.join().expect("it ends").as_secs_f64() * 1e9 / f64::from(ENTRIES)
}

/// Until `evict` returns, and until the thread is parked. Gives up after a second.
fn milliseconds_to_stop(body: fn()) -> (f64, f64) {
    let mut lock = BiasedLock::new((), true);
    lock.spawn("stuck".into(), move |_owner| {
        loop {
            body();
        }
    })
    .expect("a thread starts");
    thread::sleep(Duration::from_millis(5));
    let guard = lock.borrow().expect("the owner is outside");
    let start = Instant::now();
    let elapsed = || start.elapsed().as_secs_f64() * 1e3;
    let abandoned = guard.evict();
    let evicted = elapsed();
    while !abandoned.is_parked() && elapsed() < 1e3 {
        thread::sleep(Duration::from_micros(50));
    }
    (evicted, elapsed())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
