//! What a worker keeps in place of a log: how far it has run, and a recovery point.
//!
//! It runs its events strictly in order. So all is well unless a message arrives for a place that it
//! has passed, or an event is stopped. Then every worker goes back to its recovery point.

use crate::api::model::Model;
use crate::engine::shard::{Object, Shard};
use crate::memory::Bytes;
use crate::message::{Mark, Message};
use crate::order::{Key, Time};
use crate::outcome::Stats;
use crate::pending::Pending;
use crate::protocol::UnloggedReport;

pub struct Unlogged<M: Model> {
    /// The event that began last, if any has since the pause at `start`.
    latest: Mark,
    start: Key,
    is_in_event: bool,
    /// The earliest event that was stopped or came late. GVT must not pass it.
    broken: Option<Mark>,
    recovery_point: Option<RecoveryPoint<M>>,
}

/// A copy of a worker's part of the run, at a pause.
struct RecoveryPoint<M: Model> {
    cut: Key,
    objects: Vec<Object<M::State>>,
    pending: Vec<Message<M::Event>>,
    /// What the process held with it.
    resident: Bytes,
    stats: Stats,
    digest: u64,
    latest: Time,
}

impl<M: Model> Unlogged<M> {
    pub fn new(cut: Key) -> Self {
        Self {
            latest: Mark::NEVER,
            start: cut,
            is_in_event: false,
            broken: None,
            recovery_point: None,
        }
    }

    #[inline(always)]
    pub fn begin(&mut self, mark: Mark) {
        (self.latest, self.is_in_event) = (mark, true);
    }

    /// Whether an event was running.
    #[inline(always)]
    pub fn end(&mut self) -> bool {
        std::mem::take(&mut self.is_in_event)
    }

    pub fn running(&self) -> Option<Mark> {
        self.is_in_event.then_some(self.latest)
    }

    pub fn latest(&self) -> Option<Key> {
        Some(self.latest.key).filter(|key| *key < Key::NEVER)
    }

    /// The first place that this worker has not passed.
    pub fn frontier(&self) -> Key {
        self.latest().map_or(self.start, Key::next)
    }

    pub fn break_at(&mut self, mark: Mark) {
        self.broken = Some(self.broken.map_or(mark, |earlier| earlier.min(mark)));
    }

    pub fn broken(&self) -> Option<Mark> {
        self.broken
    }

    pub fn can_recover(&self) -> bool {
        self.recovery_point.is_some()
    }

    pub fn report(&self) -> UnloggedReport {
        UnloggedReport {
            frontier: Some(self.frontier()),
            needs_recovery: self.broken.is_some(),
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
        shard.gauge.read();
        if !shard.gauge.has_room_to_copy(covered) {
            return;
        }
        let (objects, pending) = (
            shard.objects.clone(),
            shard.pending.live().cloned().collect(),
        );
        shard.gauge.read();
        self.recovery_point = Some(RecoveryPoint {
            cut,
            objects,
            pending,
            resident: shard.gauge.latest(),
            stats: shard.stats,
            digest: shard.digest,
            latest: shard.latest,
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
        (*shard.objects, shard.pending) = (Vec::new(), Pending::new());
        *shard.objects = point.objects.clone();
        crate::sys::prefer_huge_pages(&shard.objects);
        for message in &point.pending {
            shard.pending.push(message.clone());
        }
        shard.records.clear();
        shard.halts.clear();
        (shard.digest, shard.latest) = (point.digest, point.latest);
        shard.stats = Stats {
            committed: point.stats.committed,
            sequential: point.stats.sequential,
            conservative: point.stats.conservative,
            ..shard.stats
        };
        *self = Self::new(point.cut);
        self.recovery_point.insert(point).cut
    }
}
