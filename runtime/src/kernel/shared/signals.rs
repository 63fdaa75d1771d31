//! What the threads of a shared set can read without its lock.
//!
//! Every access is `Relaxed`. These are hints, written under the lock, and whatever depends on one is
//! decided there too.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

pub struct Signals {
    is_open: CachePadded<Flag>,
    threads: Box<[CachePadded<ThreadSignals>]>,
}

#[derive(Default)]
pub struct ThreadSignals {
    /// Its event is no longer its own.
    pub is_recalled: Flag,
    /// The card checks for its event.
    pub has_card: Flag,
    /// It is idle, and should look again.
    pub is_called: Flag,
}

#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    #[inline]
    pub fn get(&self) -> bool {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: bool) {
        self.0.store(value, Relaxed);
    }
}

impl Signals {
    pub fn new(threads: u32) -> Self {
        Self {
            is_open: CachePadded::default(),
            threads: (0..threads).map(|_| CachePadded::default()).collect(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.is_open.get()
    }

    pub fn set_open(&self, is_open: bool) {
        self.is_open.set(is_open);
    }

    pub fn threads(&self) -> u32 {
        self.threads.len() as u32
    }

    #[inline]
    pub fn of(&self, thread: u32) -> &ThreadSignals {
        &self.threads[thread as usize]
    }
}
