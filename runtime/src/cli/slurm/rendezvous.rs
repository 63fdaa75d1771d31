//! The tasks of a step exchange their addresses and a secret through a private folder, and remove it.
//!
//! Each task writes a file, task 0 answers with the plan, and each removes its file once it has read
//! that. A file is looked for by listing the folder, since NFS would remember that its name was missing.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cli::terminal;
use crate::run::supervisor::WARN_AFTER;

const PLAN: &str = "plan";
const POLL: Duration = Duration::from_millis(20);

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub address: String,
    /// A checksum of its arguments and its working folder.
    pub command: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Plan {
    Together { secret: String, peers: Vec<String> },
    Apart,
}

/// One task's part. Dropping it removes its files, and the last removes the folder.
pub struct Rendezvous {
    folder: PathBuf,
    rank: u32,
    tasks: u32,
    timeout: Duration,
}

impl Rendezvous {
    pub fn new(folder: PathBuf, rank: u32, tasks: u32, timeout: Duration) -> io::Result<Self> {
        let builder = &mut fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        match builder.create(&folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => Ok(Self {
                folder,
                rank,
                tasks,
                timeout,
            }),
        }
    }

    pub fn meet(self, task: &Task) -> io::Result<Plan> {
        self.write(&name_of(self.rank), task)?;
        self.check_private()?;
        if self.rank > 0 {
            self.wait(|names| (!names.contains(PLAN)).then(|| "the other tasks".to_owned()))?;
            return self.read(PLAN);
        }
        let missing = |names: &BTreeSet<String>| {
            (0..self.tasks).find(|rank| !names.contains(&name_of(*rank)))
        };
        self.wait(|names| missing(names).map(|rank| format!("task {rank}")))?;
        let tasks = (0..self.tasks)
            .map(|rank| self.read(&name_of(rank)))
            .collect::<io::Result<Vec<Task>>>()?;
        let plan = match tasks.iter().all(|other| other.command == task.command) {
            true => {
                let mut secret = [0; 24];
                getrandom::fill(&mut secret).map_err(|why| io::Error::other(why.to_string()))?;
                Plan::Together {
                    secret: secret.iter().map(|byte| format!("{byte:02x}")).collect(),
                    peers: tasks.into_iter().map(|task| task.address).collect(),
                }
            }
            false => Plan::Apart,
        };
        self.write(PLAN, &plan)?;
        let unread =
            |names: &BTreeSet<String>| (1..self.tasks).find(|rank| names.contains(&name_of(*rank)));
        self.wait(|names| unread(names).map(|rank| format!("task {rank}")))?;
        Ok(plan)
    }

    /// In a folder such as /tmp, another user could have made it first.
    fn check_private(&self) -> io::Result<()> {
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            let (folder, own) = (
                fs::symlink_metadata(&self.folder)?,
                fs::metadata(self.folder.join(name_of(self.rank)))?,
            );
            if folder.uid() != own.uid() {
                return Err(io::Error::other("it is another user's"));
            }
        }
        Ok(())
    }

    fn write(&self, name: &str, value: &impl Serialize) -> io::Result<()> {
        let draft = self.folder.join(format!("{name}.new"));
        fs::write(&draft, serde_json::to_vec(value)?)?;
        fs::rename(draft, self.folder.join(name))
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> io::Result<T> {
        Ok(serde_json::from_slice(&fs::read(self.folder.join(name))?)?)
    }

    /// Waits until nothing is `awaited`. It counts its sleeps, so that a suspension does not count.
    fn wait(&self, awaited: impl Fn(&BTreeSet<String>) -> Option<String>) -> io::Result<()> {
        let mut waited = Duration::ZERO;
        loop {
            let entries = fs::read_dir(&self.folder)?.flatten();
            let Some(awaited) = awaited(
                &entries
                    .filter_map(|entry| entry.file_name().into_string().ok())
                    .collect(),
            ) else {
                return Ok(());
            };
            if waited >= self.timeout {
                return Err(io::Error::other(format!(
                    "{awaited} did not come within {:?}",
                    self.timeout
                )));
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

impl Drop for Rendezvous {
    fn drop(&mut self) {
        if self.rank == 0 {
            let _ = fs::remove_file(self.folder.join(PLAN));
        }
        let _ = fs::remove_file(self.folder.join(name_of(self.rank)));
        // It fails while another task's file is there.
        let _ = fs::remove_dir(&self.folder);
    }
}

fn name_of(rank: u32) -> String {
    format!("task-{rank}")
}
