//! What a worker keeps in place of a log: how far it has run, and a recovery point.
//!
//! All is well unless a message arrives for a place that its object has passed, or an event is stopped. Then every
//! worker goes back to its recovery point. Where one has none, all go back to `init`.

mod burst;

use std::sync::Arc;

pub use self::burst::{Events, UnloggedBurst};
use crate::control::protocol::{Totals, UnloggedReport};
use crate::control::status::Heartbeat;
use crate::event::message::EventId;
use crate::event::order::Key;
use crate::event::queue::PendingSet;
use crate::lp::image::Image;
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::os::memory::Bytes;
use crate::outcome::Stats;

pub struct Unlogged<M: Model> {
    /// The first place that this worker has not passed.
    frontier: Key,
    /// While its thread has a burst: no event of that is earlier.
    burst_start: Option<Key>,
    heartbeat: Arc<Heartbeat>,
    /// It takes the place of the shard's during a burst.
    spare_set: Option<Box<PendingSet<M::Event>>>,
    /// The earliest event that was stopped or came late. GVT must not pass it.
    violation: Option<EventId>,
    recovery_point: Option<RecoveryPoint<M>>,
}

/// A copy of a worker's part of the run, at a pause.
struct RecoveryPoint<M: Model> {
    cut: Key,
    image: Image<M>,
    /// What the process held with it.
    resident: Bytes,
    totals: Totals,
}

impl<M: Model> Unlogged<M> {
    pub fn new(cut: Key) -> Self {
        Self {
            frontier: cut,
            burst_start: None,
            heartbeat: Arc::default(),
            spare_set: None,
            violation: None,
            recovery_point: None,
        }
    }

    /// Takes the objects and events from the shard, until they are [given back](Self::give_back).
    pub fn lend(&mut self, shard: &mut Shard<M>, limit: Key) -> Events<M> {
        let mut pending = (self.spare_set.take()).unwrap_or_else(|| Box::new(PendingSet::new()));
        std::mem::swap(&mut shard.pending, &mut pending);
        Events::All {
            objects: std::mem::take(&mut *shard.objects),
            pending,
            limit,
        }
    }

    pub fn give_back(&mut self, shard: &mut Shard<M>, mut pending: Box<PendingSet<M::Event>>) {
        std::mem::swap(&mut shard.pending, &mut pending);
        self.spare_set = Some(pending);
    }

    /// A burst begins, with no event before `start`. It shows its events in what this gives.
    pub fn begin(&mut self, start: Key) -> Arc<Heartbeat> {
        self.burst_start = Some(start);
        self.heartbeat.reset();
        self.heartbeat.clone()
    }

    pub fn end(&mut self) {
        self.burst_start = None;
    }

    /// The object of the event that is running, at a place that is not after the event's. The burst then ends with
    /// that event, or at worst with the next.
    pub fn watch(&self, is_in_order: bool) -> Option<EventId> {
        let start = self.burst_start?;
        self.heartbeat.interrupt();
        let beat = self.heartbeat.read();
        let time = beat.filter(|_| is_in_order).map(|beat| Key::at(beat.time));
        Some(EventId {
            key: time.map_or(start, |time| time.max(start)),
            object: beat.map_or(0, |beat| beat.object),
        })
    }

    /// Events have begun up to this place.
    pub fn pass(&mut self, frontier: Key) {
        self.frontier = self.frontier.max(frontier);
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

    /// The frontier of a burst that is `running` is a guess, which the first report after it corrects.
    pub fn report(&self, running: EventId, has_backlog: bool) -> UnloggedReport {
        let guess = (running != EventId::NEVER).then(|| Key::at(running.key.time.next()));
        UnloggedReport {
            frontier: Some(self.frontier).max(guess),
            needs_recovery: self.violation.is_some(),
            lacks_recovery_point: !self.can_recover(),
            has_backlog,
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
        let image = shard.copy();
        shard.memory.read();
        self.recovery_point = Some(RecoveryPoint {
            cut,
            image,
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
        let point = point.expect("the coordinator knows that there is one");
        // What is there goes first, so that it is not held three times.
        self.discard(shard, point.cut, point.totals);
        shard.absorb(point.image.clone());
        self.recovery_point.insert(point).cut
    }

    /// Empties the shard, which is to be made anew at the `cut`, where it had these `totals`.
    pub fn discard(&mut self, shard: &mut Shard<M>, cut: Key, totals: Totals) {
        (*shard.objects, shard.pending) = (Vec::new(), PendingSet::new());
        shard.effects.clear();
        let stats = Stats {
            committed: totals.stats.committed,
            sequential: totals.stats.sequential,
            conservative: totals.stats.conservative,
            unlogged: totals.stats.unlogged,
            ..shard.totals.stats
        };
        shard.totals = Totals { stats, ..totals };
        *self = Self::new(cut);
    }
}
