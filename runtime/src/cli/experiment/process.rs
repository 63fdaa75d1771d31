//! One run, as a process.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::{Flags, Measurement};
use crate::Ended;
use crate::cli::error::Error;
use crate::cli::progress::Bar;
use crate::cli::{program, signals, slurm, terminal};
use crate::os::budget::default_budget;

pub const POLL: Duration = Duration::from_millis(10);

/// One `run`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    /// The command that starts it, such as `mpirun -n 8`, or nothing.
    pub launcher: Vec<String>,
    pub flags: Flags,
}

pub struct Runner<'a> {
    stop: Arc<AtomicBool>,
    pub bar: Bar,
    folder: Option<&'a Folder>,
    /// The warnings that have been shown. Most runs repeat them.
    warnings: Arc<Mutex<HashSet<String>>>,
}

impl<'a> Runner<'a> {
    /// A signal stops it.
    pub fn new(bar: Bar, folder: Option<&'a Folder>) -> Result<Self, Error> {
        Ok(Self {
            stop: signals::catch(bar.clone())?,
            bar,
            folder,
            warnings: Arc::default(),
        })
    }

    /// Kills its runs.
    pub fn stop(&self) {
        // Relaxed, here and below: the flag guards no other data.
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// As one of so many runs `on_host` at once.
    pub fn run(&self, job: &Job, on_host: usize) -> Result<Measurement, Error> {
        let blame = |why: &dyn std::fmt::Display| format!("{why}\nin: {}", job.command_line());
        let (status, output, complaint) = self
            .start(job, on_host)
            .and_then(|child| self.finish(child))
            .map_err(|error| Error::failed(blame(&format_args!("cannot start a run: {error}"))))?;
        let complaint = complaint.unwrap_or_else(|| format!("a run ended with {status}"));
        match status.code() {
            Some(0) => {}
            Some(2) => return Err(Error::input(blame(&complaint))),
            _ => return Err(Error::failed(blame(&complaint))),
        }
        // A model or a launcher may have printed lines of its own.
        let output = String::from_utf8_lossy(&output);
        let mut lines = output.lines().rev();
        match lines.find_map(|line| serde_json::from_str::<Measurement>(line).ok()) {
            Some(reading) if reading.ended != Ended::Interrupted => Ok(reading),
            Some(_) => Err(Error::failed(blame(&"a run was interrupted"))),
            None => Err(Error::failed(blame(&"a run printed no result"))),
        }
    }

    fn start(&self, job: &Job, on_host: usize) -> io::Result<Child> {
        let mut flags = job.flags.clone().with_switch("json");
        if on_host > 1 && !flags.has("memory") {
            // Each would otherwise count on all the memory that is free.
            let budget = default_budget((on_host * flags.processes()) as u32);
            flags = flags.with("memory", budget.0.to_string());
        }
        let mut words: Vec<_> = job.launcher.iter().map(OsString::from).collect();
        words.extend([program::path()?.into(), "run".into()]);
        let mut command = Command::new(&words[0]);
        if let Some(folder) = self.folder {
            folder.hand_to(&mut command, job.launcher.is_empty());
        }
        // These runs are this task's own, whatever the other tasks of its Slurm step do.
        command
            .env_remove(slurm::TASKS)
            .args(&words[1..])
            .args(flags.words())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
    }

    /// The run's status, its output, and its error message.
    fn finish(&self, mut child: Child) -> io::Result<(ExitStatus, Vec<u8>, Option<String>)> {
        let mut stdout = child.stdout.take().expect("it is piped");
        let stderr = child.stderr.take().expect("it is piped");
        let output = thread::spawn(move || {
            let mut output = Vec::new();
            stdout.read_to_end(&mut output).map(|_| output)
        });
        let (bar, warnings) = (self.bar.clone(), self.warnings.clone());
        let complaint = thread::spawn(move || relay(stderr, &bar, &warnings));
        let status = loop {
            match child.try_wait()? {
                Some(status) => break status,
                None if self.is_stopped() => {
                    child.kill()?;
                    return Ok((child.wait()?, Vec::new(), None));
                }
                None => thread::sleep(POLL),
            }
        };
        let output = output.join().expect("reading does not panic")?;
        let complaint = complaint.join().expect("reading does not panic");
        Ok((status, output, complaint))
    }
}

/// Passes a run's warnings on as they come, and returns its error message.
fn relay(stderr: impl Read, bar: &Bar, shown: &Mutex<HashSet<String>>) -> Option<String> {
    let mut complaint = None::<String>;
    for line in BufReader::new(stderr).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        match (&mut complaint, line.split_once(": ")) {
            (Some(complaint), _) => complaint.extend(["\n", &line]),
            (None, Some(("error", message))) => complaint = Some(message.to_owned()),
            (None, Some(("interrupted", _))) => {}
            (None, Some(("warning", message))) => {
                let mut shown = shown.lock().unwrap_or_else(PoisonError::into_inner);
                if shown.insert(message.to_owned()) {
                    bar.say("warning", message);
                }
            }
            (None, _) => bar.say("run", &line),
        }
    }
    complaint
}

impl Job {
    /// The command that repeats it.
    pub fn command_line(&self) -> String {
        let launcher: String = self
            .launcher
            .iter()
            .map(|word| terminal::command_line([word.clone()].into_iter()) + " ")
            .collect();
        launcher + &self.flags.command_line("run")
    }
}
