use loom::sync::Arc;
use loom::sync::atomic::AtomicU32;
use loom::thread;
use peekwarp_firmware::{ControlBlock, Stamp};

type Block = ControlBlock<AtomicU32>;

fn time(high: u64, low: u64) -> f64 {
    f64::from_bits(high << 32 | low)
}

/// Runs two events while the card peeks a message that is later than both, yet earlier than the
/// first one's high word joined to the second one's low word.
fn two_events_and_a_peek(stop: fn(&Block)) {
    loom::model(move || {
        let block = Arc::new(Block::default());
        let card = thread::spawn({
            let block = block.clone();
            move || {
                block.peek(Stamp::new(time(2, 5), 7));
                block.settle();
                block.peek(Stamp::new(time(2, 5), 7));
            }
        });
        assert!(block.start(time(2, 0), 7));
        stop(&block);
        let _ = block.start(time(1, 9), 7);
        card.join().unwrap();
        assert!(!block.is_inconsistent(), "compared a torn clock");
    });
}

#[test]
fn three_states_never_compare_a_torn_clock() {
    two_events_and_a_peek(Block::stop);
}

#[test]
#[should_panic(expected = "compared a torn clock")]
fn two_states_compare_a_torn_clock() {
    // The host goes straight to OFF, without waiting for the card.
    two_events_and_a_peek(|block| {
        block.stop();
        block.settle();
    });
}

#[test]
fn a_flag_meant_for_one_event_never_reaches_the_next() {
    loom::model(|| {
        let block = Arc::new(Block::default());
        assert!(block.start(5.0, 7));
        let card = thread::spawn({
            let block = block.clone();
            move || {
                block.peek(Stamp::new(4.0, 7));
                block.settle();
            }
        });
        block.stop();
        let started = block.start(3.0, 7);
        card.join().unwrap();
        assert!(!(started && block.is_inconsistent()));
    });
}

/// The kernel peeks at a straggler for the first event, while the host settles and starts the next.
#[cfg(target_arch = "x86_64")]
mod in_the_kernel {
    use peekwarp_firmware::filter::Slot;

    use super::*;

    fn two_events_and_two_peekers(settle: fn(&Slot<AtomicU32>) -> bool) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(move || {
            let slot = Arc::new(Slot::default());
            assert!(slot.block.start(5.0, 7));
            let peekers = [slot.clone(), slot.clone()]
                .map(|slot| thread::spawn(move || slot.peek(Stamp::new(4.0, 7))));
            slot.block.stop();
            let started = settle(&slot) && slot.block.start(3.0, 7);
            peekers
                .into_iter()
                .for_each(|peeker| peeker.join().unwrap());
            assert!(!(started && slot.block.is_inconsistent()), "a stale flag");
        });
    }

    #[test]
    fn counted_peekers_leave_no_stale_flag() {
        two_events_and_two_peekers(Slot::settle);
    }

    #[test]
    #[should_panic(expected = "a stale flag")]
    fn uncounted_peekers_leave_one() {
        two_events_and_two_peekers(|slot| slot.block.settle());
    }
}
