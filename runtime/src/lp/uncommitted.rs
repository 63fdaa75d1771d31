//! The records that events have emitted, and that no report has yet taken.

use std::collections::HashMap;

use crate::event::message::EventId;
use crate::event::order::Key;
use crate::output::record::Record;

/// A rollback only leaves a note. The next report applies all notes in one pass, so a rollback's cost
/// does not grow with the records of other objects.
pub struct Uncommitted {
    records: Vec<Record>,
    /// No record is before this.
    earliest: Key,
    rollbacks: Vec<Rollback>,
}

struct Rollback {
    from: EventId,
    /// It concerns only so many records: later ones are of events that have run since.
    records: usize,
}

impl Uncommitted {
    pub fn new() -> Self {
        Self {
            records: Vec::new(),
            earliest: Key::NEVER,
            rollbacks: Vec::new(),
        }
    }

    /// Undone ones count until the next report.
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The place of the earliest record but `skipped`, among those from `start` on.
    pub fn nth_key_from(&self, start: Key, skipped: usize) -> Option<Key> {
        self.records.get(skipped)?;
        let keys = self.records.iter().map(|record| record.key);
        let mut keys: Vec<Key> = keys.filter(|key| *key >= start).collect();
        (skipped < keys.len()).then(|| *keys.select_nth_unstable(skipped).1)
    }

    /// Takes over the records of one event.
    pub fn append(&mut self, records: &mut Vec<Record>) {
        if let Some(first) = records.first() {
            self.earliest = self.earliest.min(first.key);
        }
        self.records.append(records);
    }

    /// Forgets those of one object's events from `from` on.
    pub fn undo(&mut self, from: EventId) {
        if !self.records.is_empty() {
            self.rollbacks.push(Rollback {
                from,
                records: self.records.len(),
            });
        }
    }

    pub fn take_before(&mut self, committed: Key) -> Vec<Record> {
        self.drop_undone();
        if committed <= self.earliest {
            return Vec::new();
        }
        self.earliest = committed;
        self.records
            .extract_if(.., |record| record.key < committed)
            .collect()
    }

    fn drop_undone(&mut self) {
        let Some(earliest) = self
            .rollbacks
            .iter()
            .map(|rollback| rollback.from.key)
            .min()
        else {
            return;
        };
        // From the newest record back, with the earliest place that each object has since gone back to.
        let (mut undone_from, mut is_kept) = (HashMap::new(), Vec::new());
        for (index, record) in self.records.iter().enumerate().rev() {
            while let Some(Rollback { from, .. }) =
                self.rollbacks.pop_if(|rollback| rollback.records > index)
            {
                let key = undone_from.entry(Some(from.object)).or_insert(from.key);
                *key = from.key.min(*key);
            }
            let is_undone = record.key >= earliest
                && undone_from
                    .get(&record.object())
                    .is_some_and(|from| record.key >= *from);
            is_kept.push(!is_undone);
        }
        self.records.retain(|_| is_kept.pop() == Some(true));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;
    use crate::model::rng::Rng;
    use crate::output::record::{Recorder, Recording};

    #[test]
    fn it_gives_what_undoing_at_once_would() {
        let (mut ours, mut plain) = (Uncommitted::new(), Vec::<Record>::new());
        let (mut rng, mut gvt, mut undone) = (Rng::new(1, 0), 0, 0);
        for step in 0..5000 {
            let at = |time: u32| Key::at(Time::new(time.into()));
            let (key, object) = (at(gvt + rng.below(20)), rng.below(4));
            match rng.below(10) {
                0 => {
                    gvt += rng.below(8);
                    let expected: Vec<_> = plain
                        .extract_if(.., |record| record.key < at(gvt))
                        .collect();
                    assert_eq!(ours.take_before(at(gvt)), expected);
                }
                1 | 2 => {
                    ours.undo(EventId { key, object });
                    let is_undone =
                        |record: &mut Record| record.object() == Some(object) && record.key >= key;
                    undone += plain.extract_if(.., is_undone).count();
                }
                _ => {
                    let mut recorder = Recorder::new(Recording::Streams);
                    recorder.emit(key, Some(object), "steps", &step).unwrap();
                    plain.extend_from_slice(&recorder.records);
                    ours.append(&mut recorder.records);
                }
            }
        }
        assert!(undone > 1000);
    }
}
