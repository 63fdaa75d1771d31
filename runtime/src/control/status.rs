//! What a node's workers share with the thread that supervises them.
//!
//! Every access is `Relaxed`: each word stands alone, and its reader only looks again later.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, OnceLock, PoisonError};

use crossbeam_utils::CachePadded;

use super::protocol::EndRequest;
use crate::codec::Values;
use crate::event::message::EventId;
use crate::event::order::Time;
use crate::outcome::{Ended, Progress};
use crate::placement::WorkerId;

pub struct NodeStatus {
    ended: OnceLock<Ended>,
    at_once: AtomicBool,
    aborted: AtomicBool,
    warnings: Mutex<Vec<String>>,
    /// States that a sample has borrowed, on their way back to these workers.
    left: Mutex<BTreeMap<WorkerId, Box<dyn Values>>>,
    progress: CachePadded<Mutex<Progress>>,
    /// One for each of the node's workers.
    pub heartbeats: Vec<CachePadded<Heartbeat>>,
}

impl NodeStatus {
    pub fn new(workers: u32) -> Self {
        Self {
            ended: OnceLock::new(),
            at_once: AtomicBool::new(false),
            aborted: AtomicBool::new(false),
            warnings: Mutex::default(),
            left: Mutex::default(),
            progress: CachePadded::default(),
            heartbeats: (0..workers).map(|_| CachePadded::default()).collect(),
        }
    }

    /// Asks for an orderly end. The first reason stands.
    pub fn end(&self, end_request: EndRequest) {
        self.ended.get_or_init(|| end_request.why);
        self.at_once.fetch_or(end_request.at_once, Relaxed);
    }

    pub fn end_request(&self) -> Option<EndRequest> {
        self.ended.get().map(|&why| EndRequest {
            why,
            at_once: self.at_once.load(Relaxed),
        })
    }

    /// Tells the workers that the run has failed and nobody waits for them.
    pub fn abort(&self) {
        self.aborted.store(true, Relaxed);
    }

    pub fn is_aborted(&self) -> bool {
        self.aborted.load(Relaxed)
    }

    /// Has the supervisor tell the user.
    pub fn warn(&self, warning: String) {
        self.warnings
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(warning);
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn leave_for(&self, worker: WorkerId, states: Box<dyn Values>) {
        let mut left = self.left.lock().unwrap_or_else(PoisonError::into_inner);
        left.insert(worker, states);
    }

    pub fn take_left(&self, worker: WorkerId) -> Option<Box<dyn Values>> {
        let mut left = self.left.lock().unwrap_or_else(PoisonError::into_inner);
        left.remove(&worker)
    }

    pub fn show(&self, progress: Progress) {
        // A worker never waits for the supervisor: the next round will show more.
        if let Ok(mut shown) = self.progress.try_lock() {
            *shown = progress;
        }
    }

    pub fn progress(&self) -> Progress {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The event that holds up the run, as far as one worker knows. Only that worker shows events in it.
#[derive(Debug, Default)]
pub struct Heartbeat {
    /// Changes with every event; 0 while there is none.
    beat: AtomicU64,
    time: AtomicU64,
    depth_and_object: AtomicU64,
    is_interrupted: AtomicBool,
}

/// A reading of a [`Heartbeat`]. Its fields may be of different events, unless time stands still.
#[derive(Clone, Copy, Debug)]
pub struct Beat {
    pub number: u64,
    pub time: Time,
    pub depth: u32,
    pub object: u32,
}

impl Heartbeat {
    /// Shows an event. `number` differs from the last event's, and is not 0.
    #[inline]
    pub fn beat(&self, number: u64, event_id: EventId) {
        self.beat.store(number, Relaxed);
        self.time.store(event_id.key.time.bits(), Relaxed);
        let depth_and_object = u64::from(event_id.key.depth()) << 32 | u64::from(event_id.object);
        self.depth_and_object.store(depth_and_object, Relaxed);
    }

    /// Shows that what takes time now is no event.
    pub fn rest(&self) {
        self.beat.store(0, Relaxed);
    }

    /// Asks the thread that beats to end its burst.
    pub fn interrupt(&self) {
        self.is_interrupted.store(true, Relaxed);
    }

    #[inline(always)]
    pub fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Relaxed)
    }

    /// For a new burst.
    pub fn reset(&self) {
        self.rest();
        self.is_interrupted.store(false, Relaxed);
    }

    pub fn read(&self) -> Option<Beat> {
        let (number, pair) = (self.beat.load(Relaxed), self.depth_and_object.load(Relaxed));
        let time = Time::new(f64::from_bits(self.time.load(Relaxed)));
        (number != 0).then_some(Beat {
            number,
            time,
            depth: (pair >> 32) as u32,
            object: pair as u32,
        })
    }
}
