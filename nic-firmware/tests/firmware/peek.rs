use std::sync::atomic::AtomicU32;

use peekwarp_firmware::{ControlBlock, Stamp};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn flags(timestamp: f64, clock: f64) -> bool {
    let block = ControlBlock::<AtomicU32>::default();
    assert!(block.start(clock, 7));
    block.peek(Stamp::new(timestamp, 7));
    block.is_inconsistent()
}

fn clocks() -> impl Strategy<Value = f64> {
    use proptest::num::f64::{INFINITE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    prop_oneof![9 => POSITIVE | NORMAL | SUBNORMAL | ZERO | INFINITE, 1 => Just(-0.0)]
}

proptest! {
    #![proptest_config(Config {
        cases: 20_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn agrees_with_f64(timestamp in clocks(), negative: bool, clock in clocks()) {
        let timestamp = if negative { -timestamp } else { timestamp };
        prop_assert_eq!(flags(timestamp, clock), timestamp <= clock);
    }

    #[test]
    fn agrees_with_f64_on_near_ties(clock in clocks(), change: u64, shift in 0..64u32) {
        let timestamp = f64::from_bits(clock.to_bits() ^ (change >> shift));
        let timestamp = if timestamp.is_nan() { f64::MAX } else { timestamp };
        prop_assert_eq!(flags(timestamp, clock), timestamp <= clock);
    }
}

#[test]
fn only_a_block_that_is_on_flags_and_only_for_its_target() {
    let block = ControlBlock::<AtomicU32>::default();
    block.peek(Stamp::new(0.0, 0));
    assert!(!block.is_inconsistent());

    assert!(block.start(2.0, 7));
    block.peek(Stamp::new(1.0, 8));
    block.stop();
    block.peek(Stamp::new(1.0, 7));
    assert!(!block.is_inconsistent());
}

#[test]
fn starting_again_needs_the_card_and_lowers_the_flag() {
    let block = ControlBlock::<AtomicU32>::default();
    assert!(block.start(2.0, 7));
    block.peek(Stamp::new(2.0, 7));
    block.stop();
    assert!(!block.start(3.0, 7));
    assert!(block.is_inconsistent());

    assert!(block.settle());
    assert!(block.start(3.0, 7));
    assert!(!block.is_inconsistent());
}
