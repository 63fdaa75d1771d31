//! The file that describes a snapshot, and whose presence makes it count.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::hex;
use super::identity::Identity;
use super::node_files::NodeOutputs;
use super::part::Part;
use crate::error::Number;
use crate::event::order::{Key, Time};
use crate::outcome::{Ended, Stats};
use crate::output::Bookmark;
use crate::output::trace::TraceFilter;

/// Of the manifest and of the parts.
///
/// Version 2 adds priorities, the warm-up, the seed of `prepare`, the trace's filter and output by node.
/// Without them it reads as version 1. Version 3 adds the folder of the snapshots, and has other layouts
/// of the toolkit's states.
const VERSION: u32 = 3;
const TITLE: &str = "peekwarp snapshot ";
const CHECKSUM: &str = "checksum ";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    #[serde(flatten)]
    pub identity: Identity,
    #[serde(with = "time")]
    pub end: Time,
    /// The folder from which the model read its files.
    pub directory: PathBuf,
    /// The folder of the snapshots, with no links. It shows whether they have been moved or copied since.
    #[serde(default)]
    pub store: Option<PathBuf>,
    /// The seconds between two snapshots.
    pub every: f64,
    #[serde(with = "hex")]
    pub maths: u64,
    pub trace: bool,
    #[serde(default)]
    pub trace_filter: TraceFilter,
    pub outputs: Vec<Bookmark>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by_node: Option<NodeOutputs>,
    /// `None` in a run's first snapshot, which is taken before `init` and has no parts.
    pub position: Option<SnapshotPosition>,
    pub parts: Vec<Part>,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SnapshotPosition {
    /// Every event before this has run, and no other.
    #[serde(with = "place")]
    pub cut: Key,
    /// The time of the latest event.
    #[serde(with = "time")]
    pub latest: Time,
    /// The sum of the digest's terms.
    #[serde(with = "hex")]
    pub digest: u64,
    pub samples: u64,
    pub stats: Stats,
    /// Set if the model itself ended the run, which then stays ended.
    pub ended: Option<Ended>,
}

/// Why a manifest cannot be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("{0}")]
    Damaged(String),
    #[error("it has the newer format {0}, and this program reads up to format {VERSION}")]
    Newer(u32),
}

impl Manifest {
    /// Says why a run cannot go on from here to this `end`.
    pub fn admit_end(&self, end: Time) -> Result<(), String> {
        let reached = self.position.map(|position| match position.cut {
            Key::NEVER => position.latest,
            cut => cut.time,
        });
        match reached.filter(|&time| end < self.end && end <= time) {
            Some(reached) => Err(format!(
                "it has reached time {}, so the end must be later than that, and not {}",
                Number(reached.get()),
                Number(end.get())
            )),
            None => Ok(()),
        }
    }

    pub fn to_text(&self) -> serde_json::Result<String> {
        let json = serde_json::to_string_pretty(self)?;
        let text = format!("{TITLE}{VERSION}\n{json}\n");
        Ok(format!(
            "{text}{CHECKSUM}{:016x}\n",
            xxh3_64(text.as_bytes())
        ))
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Flaw> {
        let damaged = |why: &str| Flaw::Damaged(format!("its manifest {why}"));
        // A copy between systems may have changed the line ends.
        let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n");
        let text = text.trim_start_matches('\u{feff}').trim_end();
        let (title, _) = text.split_once('\n').unwrap_or((text, ""));
        match title.strip_prefix(TITLE).map(str::parse) {
            Some(Ok(1..=VERSION)) => {}
            Some(Ok(version)) if version > VERSION => return Err(Flaw::Newer(version)),
            _ => return Err(damaged("does not start as one should")),
        }
        let (covered, _) = text
            .rsplit_once(CHECKSUM)
            .filter(|(covered, sum)| *sum == format!("{:016x}", xxh3_64(covered.as_bytes())))
            .ok_or_else(|| damaged("fails its checksum"))?;
        serde_json::from_str(&covered[title.len()..])
            .map_err(|error| damaged(&format!("cannot be understood: {error}")))
    }
}

/// A number, or `null` for never.
mod time {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::event::order::Time;

    pub fn serialize<S: Serializer>(time: &Time, to: S) -> Result<S::Ok, S::Error> {
        (*time < Time::NEVER).then(|| time.get()).serialize(to)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Time, D::Error> {
        Ok(Option::deserialize(from)?.map_or(Time::NEVER, Time::new))
    }
}

/// A key whose times are numbers.
mod place {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::event::order::{Fields, Key, Time};

    #[derive(Serialize, Deserialize)]
    struct Place {
        #[serde(with = "super::time")]
        time: Time,
        /// With the priority.
        depth: u64,
        sender: u32,
        #[serde(with = "super::time")]
        sent_at: Time,
        index: u32,
    }

    pub fn serialize<S: Serializer>(key: &Key, to: S) -> Result<S::Ok, S::Error> {
        let Fields {
            time,
            rank,
            sender,
            sent_at,
            index,
        } = (*key).into();
        Place {
            time,
            depth: rank,
            sender,
            sent_at,
            index,
        }
        .serialize(to)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Key, D::Error> {
        let place = Place::deserialize(from)?;
        Ok(Key::from(Fields {
            time: place.time,
            rank: place.depth,
            sender: place.sender,
            sent_at: place.sent_at,
            index: place.index,
        }))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_give_a_manifest_or_an_error() {
        let whole =
            include_str!("../../../tests/data/snapshot-format-1/store/snapshot-000002/manifest");
        peekwarp_fuzz::check(&[whole.as_bytes()], |bytes| {
            // With a checksum that fits, the rest is read too.
            let text = String::from_utf8_lossy(bytes);
            let covered = text
                .rsplit_once(CHECKSUM)
                .map_or(&*text, |(covered, _)| covered);
            let signed = format!("{covered}{CHECKSUM}{:016x}", xxh3_64(covered.as_bytes()));
            Manifest::parse(bytes).is_ok() | Manifest::parse(signed.as_bytes()).is_ok()
        });
    }
}
