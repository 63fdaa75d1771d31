//! Writes a worker's objects and events to a snapshot, and reads its share of one.

use std::io;
use std::path::Path;

use super::shard::{AT_REST, Object, Shard};
use crate::codec;
use crate::error::RunError;
use crate::event::message::{Body, Message};
use crate::event::order::{Fields, Key, Time};
use crate::model::Model;
use crate::model::meta::ObjectMeta;
use crate::model::rng::Rng;
use crate::os::memory::{MemoryMonitor, Pressure};
use crate::placement::Share;
use crate::snapshot::part::{Part, Reader, Source, Writer, file_name};
use crate::snapshot::store::unresumable;

/// The memory monitor is read after so many bytes of a part.
const CHECK_MEMORY_EVERY: u64 = 256 << 10;

/// An entry of a part, up to its state or event.
enum Head {
    Object(ObjectMeta),
    Event(Key),
}

/// Takes an entry's object, its head and the rest of its bytes.
type Take<'a> = &'a mut dyn FnMut(u32, Head, &mut &[u8]) -> postcard::Result<()>;

impl<M: Model> Shard<M> {
    /// Writes this worker's part, which the next report describes. Only at a pause.
    pub fn save(&mut self, folder: &Path) -> Result<(), RunError> {
        let mut writer = Writer::create(folder, self.share.worker)?;
        for (slot, object) in self.objects.iter().enumerate() {
            writer.object(self.share.object_in(slot), &|bytes| {
                encode_meta(&object.meta, bytes)?;
                codec::encode(object.state.as_ref().expect(AT_REST), bytes)
            })?;
        }
        let mut written = Ok(());
        self.pending.for_each_live(&mut |message| {
            if let (Ok(()), Body::Event(event)) = (&written, &message.body) {
                written = writer.event(message.target, &|bytes| {
                    encode_key(message.key, bytes)?;
                    codec::encode(event, bytes)
                });
            }
        });
        written?;
        self.saved = vec![writer.finish()?];
        Ok(())
    }

    /// Checks this worker's share of the parts, for the next report.
    pub fn verify(&mut self, source: &Source) {
        self.has_damage = source.has_damage(self.share.worker, self.share.map.workers());
    }

    /// Takes the place of `init`. The snapshot may have had any other placement.
    pub fn restore(&mut self, source: &Source) -> Result<(), RunError> {
        self.reserve();
        self.objects.resize_with(self.share.len(), || {
            Object::new(ObjectMeta::new(0, 0), None)
        });
        Rng::reseeding(source.new_seed, || {
            read(
                source,
                &self.share,
                &mut self.memory,
                &mut |id, head, bytes| {
                    match head {
                        Head::Object(meta) => {
                            self.objects[self.share.slot_of(id)] =
                                Object::new(meta, Some(codec::decode(bytes)?));
                        }
                        Head::Event(key) => {
                            self.pending.insert(Message::new(
                                key,
                                id,
                                Body::Event(codec::decode(bytes)?),
                            ));
                        }
                    }
                    Ok(())
                },
            )
        })?;
        match self.objects.iter().position(|made| made.state.is_none()) {
            Some(slot) => {
                let why = format!("it lacks object {}", self.share.object_in(slot));
                Err(unresumable(&source.folder, why))
            }
            None => Ok(()),
        }
    }
}

fn encode_meta(meta: &ObjectMeta, bytes: &mut Vec<u8>) -> postcard::Result<()> {
    codec::encode(&(meta.rng(), meta.clock, meta.sent), bytes)
}

/// The bytes of the `Key`, in fewer steps: its own `Serialize` takes a time byte by byte.
fn encode_key(key: Key, bytes: &mut Vec<u8>) -> postcard::Result<()> {
    let Fields {
        time,
        rank,
        sender,
        sent_at,
        index,
    } = key.into();
    codec::encode(&(time.get(), rank, sender, sent_at.get(), index), bytes)
}

/// Gives `take` the entries of the objects in `share`.
fn read(
    source: &Source,
    share: &Share,
    memory: &mut MemoryMonitor,
    take: Take,
) -> Result<(), RunError> {
    let ids = (0..share.len()).map(|slot| share.object_in(slot));
    let (Some(first), Some(last)) = (ids.clone().min(), ids.max()) else {
        return Ok(());
    };
    for part in &source.parts {
        if part.ids.start <= last && first < part.ids.end {
            let path = source.folder.join(file_name(part.worker));
            read_part(part, &source.folder, share, memory, take)
                .map_err(|error| unresumable(&path, error))?;
        }
    }
    Ok(())
}

fn read_part(
    part: &Part,
    folder: &Path,
    share: &Share,
    memory: &mut MemoryMonitor,
    take: Take,
) -> io::Result<()> {
    let mut reader = Reader::open(part, folder)?;
    let mut checked = reader.left();
    for entry in 0..part.objects.saturating_add(part.events) {
        let id = reader.advance()?;
        if id >= share.map.objects() || !share.owns(id) {
            continue;
        }
        reader.decode(|bytes| {
            let head = if entry < part.objects {
                let (rng, clock, sent): (Rng, Time, u32) = codec::decode(bytes)?;
                Head::Object(ObjectMeta::at(clock, &rng, sent))
            } else {
                Head::Event(codec::decode(bytes)?)
            };
            take(id, head, bytes)
        })?;
        if checked - reader.left() > CHECK_MEMORY_EVERY {
            checked = reader.left();
            if memory.read() == Pressure::Over {
                memory.reclaim().map_err(io::Error::other)?;
            }
        }
    }
    reader.finish()
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::os::memory::Bytes;
    use crate::placement::Map;

    type Content = Vec<(String, u64)>;

    #[test]
    fn any_bytes_give_a_part_or_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let (path, content): (_, Content) = (
            folder.path().join(file_name(0)),
            vec![("text".to_owned(), 7)],
        );
        let mut writer = Writer::create(folder.path(), 0).unwrap();
        let object = |bytes: &mut _| {
            encode_meta(&ObjectMeta::new(1, 0), bytes).and(codec::encode(&content, bytes))
        };
        writer.object(0, &object).unwrap();
        writer
            .event(0, &|bytes| {
                encode_key(Key::FIRST, bytes).and(codec::encode(&content, bytes))
            })
            .unwrap();
        let (part, share) = (writer.finish().unwrap(), Map::blocks(1, 1).share(0));
        peekwarp_fuzz::check(&[&std::fs::read(&path).unwrap()], |bytes| {
            std::fs::write(&path, bytes).unwrap();
            let part = Part {
                bytes: bytes.len() as u64,
                checksum: xxhash_rust::xxh3::xxh3_64(bytes),
                ..part.clone()
            };
            let take: Take = &mut |_, _, bytes| codec::decode::<Content>(bytes).map(drop);
            read_part(
                &part,
                folder.path(),
                &share,
                &mut MemoryMonitor::new(Bytes::UNLIMITED),
                take,
            )
            .is_ok()
        });
    }
}
