//! A control block with no card behind it.

use std::io;
use std::sync::atomic::AtomicU32;

use peekwarp_firmware::{ControlBlock, Stamp};

use crate::memory::Memory;

/// A control block for a worker that is its own peeker, as on shared memory. No call waits.
///
/// ```
/// let mut card = peekwarp_driver::LocalCard::new()?;
/// card.start_checking(5.0, 7);
/// card.peek(6.0, 7); // later
/// card.peek(4.0, 8); // for another object
/// assert!(!card.check_causality_inconsistency());
/// card.peek(4.0, 7);
/// assert!(card.check_causality_inconsistency());
///
/// card.start_checking(3.0, 7);
/// card.stop_checking();
/// card.peek(2.0, 7);
/// assert!(!card.check_causality_inconsistency());
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug)]
pub struct LocalCard {
    memory: Memory,
}

impl LocalCard {
    /// Maps a control block that is not checking.
    pub fn new() -> io::Result<Self> {
        let memory = Memory::anonymous(size_of::<ControlBlock<AtomicU32>>())?;
        Ok(Self { memory })
    }

    /// Lowers the flag, and watches for messages to `target` at or before `clock`.
    #[inline]
    pub fn start_checking(&mut self, clock: f64, target: u32) {
        self.stop_checking();
        let started = self.block().start(clock, target);
        debug_assert!(started, "stopping leaves the block OFF");
    }

    /// Stops watching. The flag keeps its value.
    #[inline]
    pub fn stop_checking(&mut self) {
        self.block().stop();
        // `&mut self` shows that no peek is under way.
        self.block().settle();
    }

    /// Whether a message has doomed the event since checking last started.
    #[inline]
    pub fn check_causality_inconsistency(&self) -> bool {
        self.block().is_inconsistent()
    }

    /// Runs the firmware's `peek` on a message for `target` at `timestamp`.
    #[inline]
    pub fn peek(&mut self, timestamp: f64, target: u32) {
        self.block().peek(Stamp::new(timestamp, target));
    }

    #[inline]
    fn block(&self) -> &ControlBlock<AtomicU32> {
        self.memory.control_block(0)
    }
}
