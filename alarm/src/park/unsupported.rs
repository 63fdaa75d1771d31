//! Targets on which an evicted thread runs on.

use std::sync::Arc;
use std::time::Duration;

use crate::gate::Gate;

pub(crate) struct Berth;

impl Berth {
    pub(crate) fn new(_: Arc<Gate>) -> Arc<Self> {
        Arc::new(Self)
    }

    pub(crate) fn occupy(self: Arc<Self>) {}

    pub(crate) fn start_parking(&self, _: Duration) -> bool {
        false
    }

    pub(crate) fn nudge(&self) {}

    pub(crate) fn is_parked(&self) -> bool {
        false
    }

    pub(crate) fn is_settled(&self) -> bool {
        false
    }

    pub(crate) fn dismiss_warden(&self) {}
}

pub(crate) fn reprieve_this_thread(_: Duration) {}
