//! One run, as a process.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::series::{self, Series};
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

/// How a run went.
pub struct Ending {
    /// `None` if its process goes on.
    pub status: Option<ExitStatus>,
    pub output: Vec<u8>,
    /// Its error message.
    pub complaint: Option<String>,
}

pub struct Runner {
    stop: Arc<AtomicBool>,
    pub bar: Bar,
    folder: Option<Arc<Folder>>,
    /// The processes that wait for another run. All were started with the same shared flags.
    idle: Mutex<Vec<Series>>,
    /// The warnings that have been shown. Most runs repeat them.
    warnings: Arc<Mutex<HashSet<String>>>,
}

impl Runner {
    /// A signal stops it.
    pub fn new(bar: Bar, folder: Option<Arc<Folder>>) -> Result<Self, Error> {
        Ok(Self {
            stop: signals::catch(bar.clone())?,
            bar,
            folder,
            idle: Mutex::default(),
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
        let ending = match job.flags.has(series::FLAG) {
            true => self.run_in_series(job, on_host),
            false => self
                .start(job, on_host)
                .and_then(|child| self.finish(child)),
        };
        let Ending {
            status,
            output,
            complaint,
        } = ending
            .map_err(|error| Error::failed(blame(&format_args!("cannot start a run: {error}"))))?;
        if let Some(status) = status.filter(|status| !status.success()) {
            let complaint =
                blame(&complaint.unwrap_or_else(|| format!("a run ended with {status}")));
            return Err(if status.code() == Some(2) {
                Error::input(complaint)
            } else {
                Error::failed(complaint)
            });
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

    fn run_in_series(&self, job: &Job, on_host: usize) -> io::Result<Ending> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let waiting = idle().pop();
        let mut series = match waiting {
            Some(series) => series,
            None => {
                let mut child = self.start(job, on_host)?;
                let complaint = self.listen_to(&mut child);
                Series::new(child, complaint, self.stop.clone())
            }
        };
        let Some(output) = series.run(&job.flags)? else {
            return series.ending();
        };
        idle().push(series);
        Ok(Ending {
            status: None,
            output,
            complaint: None,
        })
    }

    fn listen_to(&self, child: &mut Child) -> JoinHandle<Option<String>> {
        let stderr = child.stderr.take().expect("it is piped");
        let (bar, warnings) = (self.bar.clone(), self.warnings.clone());
        thread::spawn(move || relay(stderr, &bar, &warnings))
    }

    fn start(&self, job: &Job, on_host: usize) -> io::Result<Child> {
        let mut flags = job.flags.clone().with_switch("json").with_switch("once");
        let is_series = flags.has(series::FLAG);
        if (on_host > 1 || is_series) && !flags.has("memory") {
            // Each would otherwise count on all the memory that is free.
            let budget = default_budget((on_host * flags.processes()) as u32);
            flags = flags.with("memory", budget.0.to_string());
        }
        let mut words: Vec<_> = job.launcher.iter().map(OsString::from).collect();
        words.extend(program::own_command()?);
        words.push("run".into());
        let mut command = Command::new(&words[0]);
        if let Some(folder) = &self.folder {
            folder.hand_to(&mut command, job.launcher.is_empty());
        }
        // These runs are this task's own, whatever the other tasks of its Slurm step do.
        command
            .env_remove(slurm::TASKS)
            .args(&words[1..])
            .args(flags.words())
            .stdin(if is_series {
                Stdio::piped()
            } else {
                Stdio::null()
            })
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
    }

    fn finish(&self, mut child: Child) -> io::Result<Ending> {
        let mut stdout = child.stdout.take().expect("it is piped");
        let output = thread::spawn(move || {
            let mut output = Vec::new();
            stdout.read_to_end(&mut output).map(|_| output)
        });
        let complaint = self.listen_to(&mut child);
        let status = loop {
            match child.try_wait()? {
                Some(status) => break status,
                None if self.is_stopped() => {
                    child.kill()?;
                    return Ok(Ending {
                        status: Some(child.wait()?),
                        output: Vec::new(),
                        complaint: None,
                    });
                }
                None => thread::sleep(POLL),
            }
        };
        let output = output.join().expect("reading does not panic")?;
        let complaint = complaint.join().expect("reading does not panic");
        Ok(Ending {
            status: Some(status),
            output,
            complaint,
        })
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
        launcher
            + &self
                .flags
                .clone()
                .without(&[series::FLAG, "curves"])
                .command_line("run")
    }
}
