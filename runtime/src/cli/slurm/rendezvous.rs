//! The tasks of a step exchange their addresses and a secret through a private folder, and remove it.
//!
//! Each task writes a file, task 0 answers with the plan, and each removes its file once it has read
//! that. A file is looked for by listing the folder, since NFS would remember that its name was missing.
//!
//! Tasks whose commands differ wait for nobody. They leave their files for the latecomers, and the last
//! to come removes them all.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::held_signals::HeldSignals;
use crate::cli::terminal;
use crate::run::supervisor::WARN_AFTER;

const PLAN: &str = "plan";
const DRAFT: &str = ".new";
const POLL: Duration = Duration::from_millis(20);

pub struct Task {
    pub address: String,
    /// A checksum of its arguments and its working folder.
    pub command: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub secret: String,
    pub peers: Vec<String>,
}

/// Why tasks did not form a cluster.
pub enum Miss {
    /// They run different commands.
    Apart,
    /// No other task was seen: they may all be other programs.
    Alone(io::Error),
    /// Some with this command came, but not all.
    Incomplete(io::Error),
}

/// One task's part.
pub struct Rendezvous {
    pub folder: PathBuf,
    pub rank: u32,
    pub tasks: u32,
    pub timeout: Duration,
}

impl Rendezvous {
    pub fn meet(&self, task: &Task) -> Result<Plan, Miss> {
        let signals = HeldSignals::hold();
        let own = name_of(self.rank, task);
        let plan = self
            .arrive(&own, task)
            .map_err(Miss::Alone)
            .and_then(|()| self.agree(task, &signals));
        if !matches!(plan, Err(Miss::Apart)) || signals.has_come() {
            if self.rank == 0 {
                let _ = fs::remove_file(self.folder.join(PLAN));
            }
            let _ = fs::remove_file(self.folder.join(own));
            // It fails while another task's file is there.
            let _ = fs::remove_dir(&self.folder);
        } else if self
            .names()
            .is_ok_and(|names| names.len() >= self.tasks as usize)
        {
            let _ = fs::remove_dir_all(&self.folder);
        }
        plan
    }

    fn arrive(&self, name: &str, task: &Task) -> io::Result<()> {
        let builder = &mut fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        match builder.create(&self.folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => self.write(name, &task.address),
        }
    }

    fn agree(&self, task: &Task, signals: &HeldSignals) -> Result<Plan, Miss> {
        if self.rank > 0 {
            self.wait(task, signals, |names| {
                (!names.contains(PLAN)).then(|| "the other tasks".to_owned())
            })?;
            return self.read(PLAN).map_err(Miss::Incomplete);
        }
        let find = |names: &BTreeSet<String>, is_there: bool| {
            (1..self.tasks)
                .find(|rank| names.contains(&name_of(*rank, task)) == is_there)
                .map(|rank| format!("task {rank}"))
        };
        self.wait(task, signals, |names| find(names, false))?;
        let plan = self.publish(task).map_err(Miss::Incomplete)?;
        self.wait(task, signals, |names| find(names, true))?;
        Ok(plan)
    }

    fn publish(&self, task: &Task) -> io::Result<Plan> {
        let mut secret = [0; 24];
        getrandom::fill(&mut secret).map_err(|why| io::Error::other(why.to_string()))?;
        let plan = Plan {
            secret: secret.iter().map(|byte| format!("{byte:02x}")).collect(),
            peers: (0..self.tasks)
                .map(|rank| self.read(&name_of(rank, task)))
                .collect::<io::Result<_>>()?,
        };
        self.write(PLAN, &plan).map(|()| plan)
    }

    /// In a folder such as /tmp, another user could have made it first.
    fn check_private(&self, _own: &Path) -> io::Result<()> {
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            if fs::symlink_metadata(&self.folder)?.uid() != fs::metadata(_own)?.uid() {
                return Err(io::Error::other("it is another user's"));
            }
        }
        Ok(())
    }

    fn write(&self, name: &str, value: &impl Serialize) -> io::Result<()> {
        let draft = self.folder.join(format!("{name}{DRAFT}"));
        let bytes = serde_json::to_vec(value)?;
        fs::write(&draft, "")
            .and_then(|()| self.check_private(&draft))
            .and_then(|()| fs::write(&draft, bytes))
            .and_then(|()| fs::rename(&draft, self.folder.join(name)))
            .inspect_err(|_| _ = fs::remove_file(&draft))
    }

    fn names(&self) -> io::Result<BTreeSet<String>> {
        let entries = fs::read_dir(&self.folder)?.flatten();
        let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        Ok(names.filter(|name| !name.ends_with(DRAFT)).collect())
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> io::Result<T> {
        Ok(serde_json::from_slice(&fs::read(self.folder.join(name))?)?)
    }

    /// Waits until nothing is `awaited`. It counts its sleeps, so that a suspension does not count.
    fn wait(
        &self,
        task: &Task,
        signals: &HeldSignals,
        awaited: impl Fn(&BTreeSet<String>) -> Option<String>,
    ) -> Result<(), Miss> {
        let (mut waited, mut has_company) = (Duration::ZERO, false);
        let (own, suffix) = (name_of(self.rank, task), suffix_of(task));
        loop {
            if signals.has_come() {
                return Err(Miss::Incomplete(ErrorKind::Interrupted.into()));
            }
            let names = match self.names() {
                Err(error) if error.kind() == ErrorKind::NotFound => BTreeSet::new(),
                names => names.map_err(Miss::Incomplete)?,
            };
            if !names.contains(&own)
                || names
                    .iter()
                    .any(|name| name != PLAN && !name.ends_with(&suffix))
            {
                return Err(Miss::Apart);
            }
            has_company |= names.len() > 1;
            let Some(awaited) = awaited(&names) else {
                return Ok(());
            };
            if waited >= self.timeout {
                let error =
                    io::Error::other(format!("{awaited} did not come within {:?}", self.timeout));
                return Err(if has_company {
                    Miss::Incomplete(error)
                } else {
                    Miss::Alone(error)
                });
            }
            if waited == WARN_AFTER && self.rank == 0 {
                terminal::say(
                    "warning",
                    format_args!(
                        "waiting up to {:?} for {awaited}, in {}",
                        self.timeout,
                        self.folder.display()
                    ),
                );
            }
            std::thread::sleep(POLL);
            waited += POLL;
        }
    }
}

fn name_of(rank: u32, task: &Task) -> String {
    format!("task-{rank}{}", suffix_of(task))
}

fn suffix_of(task: &Task) -> String {
    format!("-{:016x}", task.command)
}
