//! The load and the traffic of a run, and the file that keeps them.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::bisect::WeightedGraph;
use super::whole;
use crate::output::record::{Record, Sink};
use crate::output::sinks;

const FORMAT: &str = "peekwarp-profile";
const VERSION: u32 = 1;
const FILE_LIMIT: u64 = 1 << 30;
/// Pairs first seen after this many are not counted: such traffic has no pattern to follow.
const MOST_PAIRS: usize = 1 << 22;
/// About what the kernel spends on an event, in nanoseconds.
const KERNEL_COST: u64 = 50;
/// Sums of weights, and their differences, stay within an `i64`.
const MOST_WEIGHT: u128 = 1 << 60;

#[derive(Debug, Serialize, Deserialize)]
struct Header {
    format: String,
    #[serde(deserialize_with = "whole::one")]
    version: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Profile {
    format: String,
    #[serde(deserialize_with = "whole::one")]
    version: u32,
    model: String,
    /// By id, the nanoseconds of each object's committed events.
    #[serde(deserialize_with = "whole::list")]
    load: Vec<u64>,
    /// Two objects, and the events that went between them in either direction.
    #[serde(deserialize_with = "whole::triples")]
    traffic: Vec<(u32, u32, u64)>,
}

impl Profile {
    pub fn read(file: &Path, model: &str, objects: u32) -> Result<Self, String> {
        let text = load(file)?;
        let header =
            header(&text).ok_or("it is not a whole profile; record one with --record-profile")?;
        if header.version != VERSION {
            return Err(format!(
                "it has version {}, and this program reads version {VERSION}",
                header.version
            ));
        }
        let profile: Self = serde_json::from_str(&text).map_err(|error| error.to_string())?;
        if profile.model != model || profile.load.len() != objects as usize {
            return Err(format!(
                "it is of {:?} with {} objects, and this run is of {model:?} with {objects}",
                profile.model,
                profile.load.len()
            ));
        }
        if let Some((one, other, _)) = profile
            .traffic
            .iter()
            .find(|(one, other, _)| *one.max(other) >= objects)
        {
            return Err(format!(
                "it has traffic between {one} and {other}, but only {objects} objects"
            ));
        }
        let weights = profile
            .load
            .iter()
            .chain(profile.traffic.iter().map(|(.., events)| events));
        if weights.map(|weight| u128::from(*weight)).sum::<u128>() > MOST_WEIGHT {
            return Err("its numbers add up to more than the limit of 2^60".to_owned());
        }
        Ok(profile)
    }

    pub fn network(&self) -> WeightedGraph {
        // Idle objects weigh a little, so that they are shared out too.
        let weights = self.load.iter().map(|load| (*load).max(1) as i64).collect();
        let both_ways = |&(one, other, events): &(u32, u32, u64)| {
            [(one, other, events as i64), (other, one, events as i64)]
        };
        WeightedGraph::new(weights, self.traffic.iter().flat_map(both_ways))
    }
}

fn load(file: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = crate::os::copies::open(file)
        .and_then(|file| file.take(FILE_LIMIT + 1).read_to_end(&mut bytes));
    if read.map_err(|error| error.to_string())? as u64 > FILE_LIMIT {
        return Err("it is larger than the limit of 1 GiB".to_owned());
    }
    peekwarp_driver::decode_text(&bytes).map_err(|why| format!("line {why}"))
}

fn header(text: &str) -> Option<Header> {
    serde_json::from_str(text)
        .ok()
        .filter(|header: &Header| header.format == FORMAT)
}

/// Sums up the records of events' costs, and passes all others on.
pub struct Profiler {
    file: PathBuf,
    profile: Profile,
    pairs: HashMap<(u32, u32), u64>,
    sinks: Vec<Box<dyn Sink>>,
}

impl Profiler {
    /// Refuses now, and not after the run, a file that it could not or should not write.
    pub fn new(
        file: &Path,
        model: String,
        objects: u32,
        sinks: Vec<Box<dyn Sink>>,
    ) -> io::Result<Self> {
        if let Ok(existing) = fs::metadata(file) {
            let holds_profile =
                || load(file).is_ok_and(|text| text.is_empty() || header(&text).is_some());
            if !(existing.is_file() && holds_profile()) {
                return Err(io::Error::other("it exists, and is not a profile"));
            }
        }
        File::create_new(draft_of(file))?;
        fs::remove_file(draft_of(file))?;
        let profile = Profile {
            format: FORMAT.to_owned(),
            version: VERSION,
            model,
            load: vec![0; objects as usize],
            traffic: Vec::new(),
        };
        Ok(Self {
            file: file.to_owned(),
            profile,
            pairs: HashMap::new(),
            sinks,
        })
    }

    /// An earlier profile stays until this one is whole.
    fn save(&mut self) -> io::Result<()> {
        self.profile.traffic = self
            .pairs
            .drain()
            .map(|((one, other), events)| (one, other, events))
            .collect();
        self.profile.traffic.sort_unstable();
        let draft = draft_of(&self.file);
        let mut writer = BufWriter::new(File::create_new(&draft)?);
        let written = serde_json::to_writer(&mut writer, &self.profile).map_err(io::Error::from);
        let written = written
            .and_then(|()| writer.write_all(b"\n"))
            .and_then(|()| writer.flush());
        drop(writer);
        written
            .and_then(|()| fs::rename(&draft, &self.file))
            .inspect_err(|_| drop(fs::remove_file(&draft)))
    }
}

fn draft_of(file: &Path) -> PathBuf {
    file.with_added_extension(format!("{}.part", std::process::id()))
}

impl Sink for Profiler {
    fn inner(&mut self) -> &mut [Box<dyn Sink>] {
        &mut self.sinks
    }

    fn write(&mut self, record: &Record) -> io::Result<()> {
        let (Some(object), Some(nanoseconds)) = (record.object(), record.cost()) else {
            return self
                .sinks
                .iter_mut()
                .try_for_each(|sink| sink.write(record));
        };
        self.profile.load[object as usize] += nanoseconds + KERNEL_COST;
        let sender = record.key.sender;
        let pair = (sender.min(object), sender.max(object));
        if sender != object && (self.pairs.len() < MOST_PAIRS || self.pairs.contains_key(&pair)) {
            *self.pairs.entry(pair).or_default() += 1;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        sinks::each(&mut self.sinks, Sink::flush)
    }

    fn close(&mut self) -> io::Result<()> {
        sinks::each(&mut self.sinks, Sink::close)?;
        self.save().map_err(|error| {
            io::Error::new(error.kind(), format!("{}: {error}", self.file.display()))
        })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_give_a_profile_or_an_error() {
        let sample = br#"{"format":"peekwarp-profile","version":1,"model":"m","load":[5,0,7.0],"traffic":[[0,1,30],[1,2,4]]}"#;
        let file = tempfile::NamedTempFile::new().unwrap();
        peekwarp_fuzz::check(&[sample], |bytes| {
            fs::write(&file, bytes).unwrap();
            Profile::read(file.path(), "m", 3)
                .map(|profile| profile.network())
                .is_ok()
        });
    }
}
