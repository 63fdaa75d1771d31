//! What a worker keeps in place of a log: how far it has run, and a recovery point.
//!
//! It runs its events strictly in order. So all is well unless a message arrives for a place that it
//! has passed, or an event is stopped. Then every worker goes back to its recovery point.

use crate::control::protocol::{Totals, UnloggedReport};
use crate::event::message::{EventId, Message};
use crate::event::order::Key;
use crate::event::queue::PendingSet;
use crate::lp::shard::{Object, Shard};
use crate::model::Model;
use crate::os::memory::Bytes;
use crate::outcome::Stats;

pub struct Unlogged<M: Model> {
    /// The event that began last, if any has since the pause at `start`.
    latest: EventId,
    start: Key,
    is_in_event: bool,
    /// The earliest event that was stopped or came late. GVT must not pass it.
    violation: Option<EventId>,
    recovery_point: Option<RecoveryPoint<M>>,
}

/// A copy of a worker's part of the run, at a pause.
struct RecoveryPoint<M: Model> {
    cut: Key,
    objects: Vec<Object<M::State>>,
    pending: Vec<Message<M::Event>>,
    /// What the process held with it.
    resident: Bytes,
    totals: Totals,
}

impl<M: Model> Unlogged<M> {
    pub fn new(cut: Key) -> Self {
        Self {
            latest: EventId::NEVER,
            start: cut,
            is_in_event: false,
            violation: None,
            recovery_point: None,
        }
    }

    #[inline(always)]
    pub fn begin(&mut self, event_id: EventId) {
        (self.latest, self.is_in_event) = (event_id, true);
    }

    /// Whether an event was running.
    #[inline(always)]
    pub fn end(&mut self) -> bool {
        std::mem::take(&mut self.is_in_event)
    }

    pub fn running(&self) -> Option<EventId> {
        self.is_in_event.then_some(self.latest)
    }

    pub fn latest(&self) -> Option<Key> {
        Some(self.latest.key).filter(|key| *key < Key::NEVER)
    }

    /// The first place that this worker has not passed.
    pub fn frontier(&self) -> Key {
        self.latest().map_or(self.start, Key::next)
    }

    pub fn note_violation(&mut self, event_id: EventId) {
        self.violation = Some(
            self.violation
                .map_or(event_id, |earlier| earlier.min(event_id)),
        );
    }

    pub fn violation(&self) -> Option<EventId> {
        self.violation
    }

    pub fn can_recover(&self) -> bool {
        self.recovery_point.is_some()
    }

    pub fn report(&self) -> UnloggedReport {
        UnloggedReport {
            frontier: Some(self.frontier()),
            needs_recovery: self.violation.is_some(),
            lacks_recovery_point: !self.can_recover(),
        }
    }

    /// Makes the pause at `cut` the recovery point, if there is memory for it.
    pub fn copy(&mut self, shard: &mut Shard<M>, cut: Key) {
        // The process keeps the room of the old one, which goes first. So only growth needs more.
        let covered = self
            .recovery_point
            .take()
            .map_or(Bytes(0), |old| old.resident);
        shard.memory.read();
        if !shard.memory.has_room_to_copy(covered) {
            return;
        }
        let (objects, mut pending) = (shard.objects.clone(), Vec::new());
        shard
            .pending
            .for_each_live(&mut |message| pending.push(message.clone()));
        shard.memory.read();
        self.recovery_point = Some(RecoveryPoint {
            cut,
            objects,
            pending,
            resident: shard.memory.latest(),
            totals: shard.totals,
        });
    }

    pub fn drop_recovery_point(&mut self) {
        self.recovery_point = None;
    }

    /// Puts the shard back as it was at the recovery point, and gives that place.
    pub fn restore(&mut self, shard: &mut Shard<M>) -> Key {
        let point = self.recovery_point.take();
        let point = point.expect("no event is at risk without a recovery point");
        // What is there goes first, so that it is not held three times.
        (*shard.objects, shard.pending) = (Vec::new(), PendingSet::new());
        *shard.objects = point.objects.clone();
        crate::os::sys::prefer_huge_pages(&shard.objects);
        for message in &point.pending {
            shard.pending.insert(message.clone());
        }
        shard.effects.clear();
        let Stats {
            committed,
            sequential,
            conservative,
            ..
        } = point.totals.stats;
        let stats = Stats {
            committed,
            sequential,
            conservative,
            ..shard.totals.stats
        };
        shard.totals = Totals {
            stats,
            ..point.totals
        };
        *self = Self::new(point.cut);
        self.recovery_point.insert(point).cut
    }
}
