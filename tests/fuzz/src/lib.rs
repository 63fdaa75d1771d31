//! A seeded property test for any parser: all bytes give a value or an error, in bounded time and memory.

use std::cell::{Cell, RefCell};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

const CASES: u32 = 1500;
const DEADLINE: Duration = Duration::from_secs(120);
/// No input here is over 100 KiB. Serde may reserve 1 MiB for each list that it is within.
const MOST_BYTES: u64 = 8 << 20;

/// What breaks parsers most often.
const TOKENS: [&[u8]; 20] = [
    b"\xff\xff\xff\xff\x0f",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"\0",
    b"\r",
    b"\n",
    b"\"",
    b",",
    b".",
    b"=",
    b"[",
    b"{",
    b"-",
    b"0",
    b"4294967295",
    b"18446744073709551615",
    b"e999",
    b"nan",
    b"null",
];

/// Replaces so many bytes at a place by others.
fn edit() -> impl Strategy<Value = (Index, usize, Vec<u8>)> {
    let token = || select(&TOKENS[..]);
    let inserted = prop_oneof![
        4 => vec(any::<u8>(), 0..3),
        6 => token().prop_map(<[u8]>::to_vec),
        1 => token().prop_map(|token| token.repeat(1000)),
    ];
    (
        any::<Index>(),
        prop_oneof![12 => 0..3_usize, 2 => 0..40_usize, 1 => Just(usize::MAX)],
        inserted,
    )
}

/// Gives `accepts` the good `samples` with a few edits, and noise. It must neither panic nor hang, and
/// must accept some and refuse others.
pub fn check(samples: &[&[u8]], accepts: impl FnMut(&[u8]) -> bool) {
    let accepts = RefCell::new(accepts);
    assert!(
        samples.iter().all(|sample| accepts.borrow_mut()(sample)),
        "a sample is refused"
    );
    let edited = (any::<Index>(), vec(edit(), 1..4)).prop_map(|(sample, edits)| {
        let mut bytes = sample.get(samples).to_vec();
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(
                start..start.saturating_add(removed).min(bytes.len()),
                inserted,
            );
        }
        bytes
    });
    let (_alive, done) = mpsc::channel::<()>();
    std::thread::spawn(move || {
        if done.recv_timeout(DEADLINE) == Err(RecvTimeoutError::Timeout) {
            eprintln!("a parser hangs");
            std::process::abort();
        }
    });
    let config = Config {
        cases: CASES,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let accepted = Cell::new(0);
    let result = TestRunner::new(config).run(
        &prop_oneof![9 => edited, 1 => vec(any::<u8>(), 0..200)],
        |bytes| {
            let memory = allocation_counter::measure(|| {
                accepted.set(accepted.get() + u32::from(accepts.borrow_mut()(&bytes)))
            });
            prop_assert!(
                memory.bytes_max < MOST_BYTES,
                "it took {} bytes",
                memory.bytes_max
            );
            Ok(())
        },
    );
    result.unwrap_or_else(|failure| panic!("{failure}"));
    assert!(
        (1..CASES).contains(&accepted.get()),
        "{} were accepted",
        accepted.get()
    );
}
