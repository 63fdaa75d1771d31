//! Writes a worker's objects and events to a snapshot, and reads its share of one.

use std::io;
use std::path::Path;

use super::shard::{Object, Shard};
use crate::api::ledger::Ledger;
use crate::api::model::Model;
use crate::api::rng::Rng;
use crate::failure::RunError;
use crate::memory::Pressure;
use crate::message::{Body, Message};
use crate::order::{Fields, Key, Time};
use crate::snapshot::part::{Part, Reader, Source, Writer, file_name};
use crate::snapshot::store::unresumable;

/// The memory gauge is read after so many bytes of a part.
const GAUGE_EVERY: u64 = 256 << 10;

impl<M: Model> Shard<M> {
    /// Writes this worker's part, which the next report describes. Only at a pause.
    pub fn save(&mut self, folder: &Path) -> Result<(), RunError> {
        let mut writer = Writer::create(folder, self.share.worker)?;
        for (slot, object) in self.objects.iter().enumerate() {
            let (Ledger { clock, sent, .. }, Rng(low, high)) =
                (&object.ledger, object.ledger.rng());
            let state = object.state.as_ref().expect("no event is running");
            writer.object(self.share.object_in(slot), &(low, high, clock, sent, state))?;
        }
        self.pending.live().try_for_each(|message| {
            let Body::Event(event) = &message.body else {
                unreachable!("only events are live")
            };
            // The bytes of the `Key`, in fewer steps: its own `Serialize` takes a time byte by byte.
            let Fields {
                time,
                depth,
                sender,
                sent_at,
                index,
            } = message.key.into();
            let key = (time.get(), depth, sender, sent_at.get(), index);
            writer.event(message.target, &(key, event))
        })?;
        self.saved.push(writer.finish()?);
        Ok(())
    }

    /// Takes the place of `init`. The snapshot may have had any other placement.
    pub fn restore(&mut self, source: &Source) -> Result<(), RunError> {
        let ids = (0..self.share.len()).map(|slot| self.share.object_in(slot));
        let (Some(first), Some(last)) = (ids.clone().min(), ids.max()) else {
            return Ok(());
        };
        self.objects.resize_with(self.share.len(), || Object {
            ledger: Ledger::new(0, 0),
            latest: 0,
            state: None,
        });
        for part in &source.parts {
            if part.ids.start <= last && first < part.ids.end {
                let path = source.folder.join(file_name(part.worker));
                let read = self.read_part(part, &source.folder);
                read.map_err(|error| unresumable(&path, error))?;
            }
        }
        match self.objects.iter().position(|made| made.state.is_none()) {
            Some(slot) => {
                let why = format!("it lacks object {}", self.share.object_in(slot));
                Err(unresumable(&source.folder, why))
            }
            None => Ok(()),
        }
    }

    fn read_part(&mut self, part: &Part, folder: &Path) -> io::Result<()> {
        let mut reader = Reader::open(part, folder)?;
        let mut gauged = reader.left();
        for entry in 0..part.objects.saturating_add(part.events) {
            let id = reader.advance()?;
            if id >= self.model.objects() || !self.share.owns(id) {
                continue;
            }
            if entry < part.objects {
                let (low, high, clock, sent, state): (u64, u64, Time, u32, M::State) =
                    reader.decode()?;
                let (object, rng) = (&mut self.objects[self.share.slot_of(id)], Rng(low, high));
                (object.ledger, object.state) = (Ledger::at(clock, &rng, sent), Some(state));
            } else {
                let (key, event): (Key, M::Event) = reader.decode()?;
                self.pending.push(Message::new(key, id, Body::Event(event)));
            }
            if gauged - reader.left() > GAUGE_EVERY {
                gauged = reader.left();
                if self.gauge.read() == Pressure::Over {
                    self.gauge.reclaim().map_err(io::Error::other)?;
                }
            }
        }
        reader.finish()
    }
}
