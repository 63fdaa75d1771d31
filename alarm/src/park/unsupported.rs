//! Targets on which an evicted thread runs on.

use std::sync::Arc;
use std::time::Duration;

use crate::state::LockState;

pub(crate) struct ParkState;

impl ParkState {
    pub(crate) fn new(_: Arc<LockState>) -> Arc<Self> {
        Arc::new(Self)
    }

    pub(crate) fn register(self: Arc<Self>) {}

    pub(crate) fn start_parking(&self, _: Duration) -> bool {
        false
    }

    pub(crate) fn run_for(&self, _: Duration) {}

    pub(crate) fn is_parked(&self) -> bool {
        false
    }

    pub(crate) fn has_exited(&self) -> bool {
        false
    }

    pub(crate) fn detach_checker(&self) {}
}

pub(crate) fn defer_parking_this_thread(_: Duration) {}
