//! Starts, joins and evicts the threads that own a lock. Nothing here is generic.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::abandoned::AbandonedThread;
use crate::barrier::Barrier;
use crate::park::ParkState;
use crate::state::LockState;

/// As much as a main thread usually has, so that code which runs there runs here.
const STACK_SIZE: usize = 8 << 20;

/// How long a thread has to return before it is parked, once it is refused or its lock is dropped.
pub(crate) const GRACE: Duration = Duration::from_millis(50);

/// A thread that owns a lock, until it is joined or evicted.
struct OwnerThread {
    state: Arc<LockState>,
    parking: Option<Arc<ParkState>>,
    /// `None` once someone has tried to join it.
    handle: Option<JoinHandle<()>>,
}

/// Which thread owns a lock, if any.
pub(crate) struct Ownership {
    owner: Option<OwnerThread>,
    past_entries: u64,
    signals: bool,
}

impl Ownership {
    pub(crate) fn new(signals: bool) -> Self {
        Self {
            owner: None,
            past_entries: 0,
            signals,
        }
    }

    pub(crate) fn spawn(
        &mut self,
        name: String,
        body: Box<dyn FnOnce(Arc<LockState>) + Send>,
    ) -> io::Result<()> {
        if !self.is_finished() {
            let cause = format!("cannot start thread {name}: its lock still has an owner");
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
        }
        // An `Owner` may live on in a thread-local, so wait for the very end of the thread.
        // Its panic, if any, was reported by the hook.
        self.join();
        let state = Arc::new(LockState::new(if self.signals {
            Barrier::cheapest()
        } else {
            Barrier::Symmetric
        }));
        let parking = self.signals.then(|| ParkState::new(state.clone()));
        let run = {
            let (state, parking) = (state.clone(), parking.clone());
            move || {
                let _registration = parking.map(ParkState::register);
                // An eviction before `register` found no timer to arm.
                if !state.is_revoked() {
                    body(state);
                }
            }
        };
        let builder = thread::Builder::new().name(name).stack_size(STACK_SIZE);
        self.owner = Some(OwnerThread {
            handle: Some(builder.spawn(run)?),
            state,
            parking,
        });
        Ok(())
    }

    pub(crate) fn entries(&self) -> u64 {
        self.past_entries + self.owner.as_ref().map_or(0, |owner| owner.state.entries())
    }

    pub(crate) fn is_finished(&self) -> bool {
        let ended =
            |owner: &OwnerThread| owner.handle.as_ref().is_some_and(JoinHandle::is_finished);
        self.owner.as_ref().is_none_or(ended)
    }

    /// Keeps any owner out until `release` or `evict`. False if it may be inside.
    #[must_use]
    pub(crate) fn claim(&mut self) -> bool {
        self.owner.as_ref().is_none_or(|owner| owner.state.claim())
    }

    pub(crate) fn release(&mut self) {
        if let Some(owner) = &self.owner {
            owner.state.release();
        }
    }

    /// After a claim: revokes the owner's access and starts to park it.
    pub(crate) fn evict(&mut self) -> AbandonedThread {
        let parking = self.take_owner().and_then(|owner| {
            owner.state.revoke();
            owner.parking
        });
        AbandonedThread::new(parking)
    }

    /// Waits for any owner to end. False if it panicked.
    pub(crate) fn join(&mut self) -> bool {
        // Joining panics if the owner joins itself, so it must stay the owner until that returns.
        let Some(owner) = &mut self.owner else {
            return true;
        };
        let handle = owner.handle.take().expect("an owner tried to join itself");
        let outcome = handle.join();
        self.take_owner();
        outcome.is_ok()
    }

    /// Evicts any owner without a claim. False if it may still be inside.
    #[must_use]
    pub(crate) fn close(&mut self) -> bool {
        let Some(owner) = self.take_owner() else {
            return true;
        };
        owner.state.revoke();
        if let Some(parking) = &owner.parking {
            parking.start_parking(GRACE);
            parking.detach_checker();
        }
        owner.state.owner_is_out()
    }

    fn take_owner(&mut self) -> Option<OwnerThread> {
        self.past_entries = self.entries();
        self.owner.take()
    }
}
