//! The file from which a sweep goes on: a header, and a line of JSON for each run that has ended.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use peekwarp_driver::decode_text;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::points::Values;
use super::{Plan, files};
use crate::cli::error::Error;
use crate::cli::experiment::Measurement;
use crate::cli::subject::Chosen;
use crate::cli::{program, terminal};
use crate::snapshot::{identity, store};

const NAME: &str = "sweep.journal";
const VERSION: u32 = 1;
const LARGEST: u64 = 1 << 30;

/// What all runs of a sweep share.
#[derive(Serialize, Deserialize)]
pub struct Header {
    version: u32,
    model: String,
    pub keys: Vec<String>,
    /// Without the swept values.
    parameters: Value,
    /// As text, since it may be infinite.
    end: Option<String>,
    warm_up: Option<f64>,
    /// What tells the snapshot from which the runs start, if they do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    snapshot: Option<String>,
    /// A checksum of the program's file.
    program: String,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub settings: Values,
    pub seed: u64,
    pub run: Measurement,
}

/// It is locked while it is open.
pub struct Journal {
    path: PathBuf,
    file: File,
    pub header: Header,
    /// Whether an earlier command began it.
    pub is_resumed: bool,
}

impl Header {
    pub fn new(chosen: &Chosen, plan: &Plan) -> Result<Self, Error> {
        // Of an interpreter's words, the last file is the script.
        let words = program::own_command().unwrap_or_default().into_iter();
        let program = (words.rev().find_map(|word| fs::read(word).ok())).unwrap_or_default();
        let manifest = plan.snapshot.map(store::peek).transpose()?;
        let snapshot = manifest.map(|manifest| {
            format!(
                "{:016x}",
                manifest.position.map_or(0, |position| position.digest)
            )
        });
        Ok(Self {
            snapshot,
            version: VERSION,
            model: chosen.name.clone(),
            keys: plan.sweeps.iter().map(|sweep| sweep.key.clone()).collect(),
            parameters: chosen.model.values().map_err(Error::failed)?,
            end: chosen
                .start
                .end
                .or(chosen.model.end())
                .map(|end| end.to_string()),
            warm_up: chosen.start.warm_up,
            program: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&program)),
        })
    }

    fn difference(&self, ours: &Self) -> Option<&'static str> {
        let keys = |header: &Self| header.keys.iter().cloned().collect::<BTreeSet<_>>();
        let differences = [
            (self.model != ours.model, "another model"),
            (keys(self) != keys(ours), "other swept keys"),
            (self.parameters != ours.parameters, "other parameters"),
            (self.end != ours.end, "another end"),
            (self.warm_up != ours.warm_up, "another warm-up"),
            (self.snapshot != ours.snapshot, "another start"),
        ];
        differences
            .into_iter()
            .find_map(|(differs, what)| differs.then_some(what))
    }
}

impl Journal {
    /// Opens the one in `folder` and gives its runs, or else begins one.
    pub fn open(
        folder: &Path,
        header: Header,
        overwrites: bool,
    ) -> Result<(Self, Vec<Entry>), Error> {
        let path = folder.join(NAME);
        if !overwrites && !path.exists() {
            files::check_unused(folder)?;
        }
        let unwritable = |why: &dyn Display| {
            Error::input(format_args!("cannot write to {}: {why}", path.display()))
        };
        let file = fs::create_dir_all(folder).and_then(|()| {
            File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
        });
        let file = file.map_err(|why| unwritable(&why))?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(unwritable(&"another sweep is using it"));
        }
        let (mut bytes, mut entries) = (Vec::new(), Vec::new());
        if !overwrites {
            (&file)
                .take(LARGEST + 1)
                .read_to_end(&mut bytes)
                .map_err(|why| unwritable(&why))?;
        }
        let mut journal = Self {
            path: path.clone(),
            file,
            header,
            is_resumed: false,
        };
        let mut text = whole_lines(&bytes).map_err(|why| journal.refuse(why))?;
        if let Some((earlier, runs)) = parse(&text).map_err(|why| journal.refuse(why))?
            // Replications that were all refused do not bind the folder.
            && !(earlier.keys.is_empty() && runs.is_empty())
        {
            if let Some(what) = earlier.difference(&journal.header) {
                let parameter =
                    identity::difference("", &earlier.parameters, &journal.header.parameters);
                let detail = parameter
                    .filter(|_| earlier.model == journal.header.model)
                    .map(|why| format!(" ({why})"))
                    .unwrap_or_default();
                return Err(journal.refuse(format_args!("its runs have {what}{detail}")));
            }
            if earlier.program != journal.header.program && !runs.is_empty() {
                terminal::say(
                    "warning",
                    "the earlier runs are of another build of this program. If the model has changed, start anew with --overwrite",
                );
            }
            (journal.header, entries, journal.is_resumed) = (earlier, runs, true);
        } else {
            text.clear();
        }
        // An editor may have given it another encoding, to which no line could be added.
        let kept = if bytes.starts_with(text.as_bytes()) {
            text.len()
        } else {
            0
        };
        let mut file = &journal.file;
        let cut = file
            .set_len(kept as u64)
            .and_then(|()| file.seek(SeekFrom::End(0)))
            .and_then(|_| file.write_all(&text.as_bytes()[kept..]));
        cut.map_err(|why| unwritable(&why))?;
        if text.trim().is_empty() {
            journal.append(serde_json::to_string(&journal.header))?;
        }
        Ok((journal, entries))
    }

    pub fn refuse(&self, why: impl Display) -> Error {
        Error::input(format_args!(
            "cannot go on from {}: {why}. Choose another folder, or start anew with --overwrite",
            self.path.display()
        ))
    }

    pub fn add(&mut self, entry: &Entry) -> Result<(), Error> {
        self.append(serde_json::to_string(entry))
    }

    fn append(&mut self, line: serde_json::Result<String>) -> Result<(), Error> {
        let written = self
            .file
            .write_all((line.expect("it is JSON") + "\n").as_bytes());
        written.map_err(|why| {
            Error::failed(format_args!(
                "cannot write to {}: {why}",
                self.path.display()
            ))
        })
    }
}

/// Without a last line that a kill has torn.
fn whole_lines(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() as u64 > LARGEST {
        return Err("it is larger than the limit of 1 GiB".to_owned());
    }
    let ended = bytes
        .iter()
        .rposition(|byte| *byte == b'\n')
        .map_or(0, |end| end + 1);
    let text = decode_text(bytes)
        .or_else(|_| decode_text(&bytes[..ended]))
        .map_err(|why| format!("line {why}"))?;
    let (whole, last) = text.split_at(text.rfind('\n').map_or(0, |end| end + 1));
    Ok(if serde_json::from_str::<Value>(last).is_ok() {
        format!("{text}\n")
    } else {
        whole.to_owned()
    })
}

fn parse(text: &str) -> Result<Option<(Header, Vec<Entry>)>, String> {
    let mut lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty());
    let Some((number, first)) = lines.next() else {
        return Ok(None);
    };
    let damaged = |number: u64, why: &dyn Display| format!("line {number} is damaged ({why})");
    let header: Value = serde_json::from_str(first).map_err(|why| damaged(number, &why))?;
    if let Some(version) = header["version"]
        .as_u64()
        .filter(|version| *version > VERSION.into())
    {
        return Err(format!(
            "it has the newer format {version}, and this program reads up to format {VERSION}"
        ));
    }
    let header = Header::deserialize(header).map_err(|why| damaged(number, &why))?;
    let entry = |(number, line)| match serde_json::from_str::<Entry>(line) {
        Ok(entry)
            if header
                .keys
                .iter()
                .all(|key| entry.settings.contains_key(key))
                && header.keys.len() == entry.settings.len() =>
        {
            Ok(entry)
        }
        Ok(_) => Err(damaged(number, &"it lacks a swept key")),
        Err(why) => Err(damaged(number, &why)),
    };
    let entries = lines.map(entry).collect::<Result<_, _>>()?;
    Ok(Some((header, entries)))
}

#[cfg(all(test, not(loom)))]
#[test]
fn any_bytes_give_a_journal_or_an_error() {
    let stored = include_bytes!("../../../../../tests/data/sweep-format-1/sweep.journal");
    peekwarp_fuzz::check(&[stored], |bytes| {
        whole_lines(bytes).and_then(|text| parse(&text)).is_ok()
    });
}
