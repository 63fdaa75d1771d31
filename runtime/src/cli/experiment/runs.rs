//! Runs trials, each in a process, a few at a time.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::num::NonZero;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Flags;
use crate::Ended;
use crate::cli::error::Error;
use crate::cli::progress::Bar;
use crate::cli::terminal::program_name;
use crate::cli::{signals, slurm, terminal};

const POLL: Duration = Duration::from_millis(10);

/// One `run`.
pub struct Job {
    /// The command that starts it, such as `mpirun -n 8`, or nothing.
    pub launcher: Vec<String>,
    pub flags: Flags,
}

/// What `run --json` printed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    pub committed: u64,
    pub executed: u64,
    pub revoked: u64,
    pub rollbacks: u64,
    pub preempted: u64,
    pub seconds: f64,
    pub event_rate: f64,
    pub rollback_frequency: f64,
    pub revoked_per_committed: f64,
    pub preempted_share: f64,
    pub ended: Ended,
    pub digest: String,
    pub results: Value,
    pub version: String,
    pub model: String,
    pub parameters: Value,
    pub end: Value,
    pub directory: Value,
}

/// What came of a list of trials.
pub struct Measurements {
    /// One for each trial, unless the experiment was cut short.
    pub each: Vec<Option<Measurement>>,
    /// Why it was.
    pub failure: Option<Error>,
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// Starts the jobs in order, so many `at_once`, until one fails or the user interrupts.
pub fn run_all(jobs: &[Job], at_once: usize) -> Result<Measurements, Error> {
    let bar = Bar::new(true);
    let runner = Runner {
        stop: signals::catch(bar.clone())?,
        bar,
        at_once: at_once.clamp(1, jobs.len().max(1)),
    };
    let readings: Vec<_> = jobs.iter().map(|_| OnceLock::new()).collect();
    let (next, done, failure) = (AtomicUsize::new(0), AtomicUsize::new(0), OnceLock::new());
    // Relaxed throughout: the counters and the flag guard no other data.
    let work = || {
        while !runner.is_stopped() {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(index) else {
                return;
            };
            match runner.run(job) {
                Ok(reading) => drop(readings[index].set(reading)),
                Err(_) if runner.stop.swap(true, Ordering::Relaxed) => return,
                Err(error) => drop(failure.set(error)),
            }
            let done = done.fetch_add(1, Ordering::Relaxed) + 1;
            runner.bar.show_runs(done, jobs.len());
        }
    };
    runner.bar.show_runs(0, jobs.len());
    thread::scope(|scope| (0..runner.at_once).for_each(|_| drop(scope.spawn(work))));
    runner.bar.clear();
    let each: Vec<_> = readings.into_iter().map(OnceLock::into_inner).collect();
    let done = each.iter().flatten().count();
    let interrupted = format!("interrupted after {done} of {} runs", each.len());
    let interrupted = (done < each.len()).then(|| Error::failed(interrupted));
    Ok(Measurements {
        failure: failure.into_inner().or(interrupted),
        each,
    })
}

struct Runner {
    stop: Arc<AtomicBool>,
    bar: Bar,
    at_once: usize,
}

impl Runner {
    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn run(&self, job: &Job) -> Result<Measurement, Error> {
        let blame = |why: &dyn std::fmt::Display| format!("{why}\nin: {}", job.command_line());
        let (status, output, complaint) = self
            .start(job)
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

    fn start(&self, job: &Job) -> io::Result<Child> {
        let mut flags = job.flags.clone().with_switch("json");
        if self.at_once > 1 && !flags.has("memory") {
            // Each would otherwise count on all the memory that is free.
            let budget =
                crate::os::budget::default_budget((self.at_once * flags.processes()) as u32);
            flags = flags.with("memory", budget.0.to_string());
        }
        let mut words: Vec<_> = job.launcher.iter().map(OsString::from).collect();
        words.extend([std::env::current_exe()?.into(), "run".into()]);
        let mut command = Command::new(&words[0]);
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
        let bar = self.bar.clone();
        let complaint = thread::spawn(move || relay(stderr, &bar));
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
fn relay(stderr: impl Read, bar: &Bar) -> Option<String> {
    let mut complaint = None::<String>;
    for line in BufReader::new(stderr).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        match (&mut complaint, line.split_once(": ")) {
            (Some(complaint), _) => complaint.extend(["\n", &line]),
            (None, Some(("error", message))) => complaint = Some(message.to_owned()),
            (None, Some(("interrupted", _))) => {}
            (None, Some(("warning", message))) => bar.say("warning", message),
            (None, _) => bar.say("run", &line),
        }
    }
    complaint
}

impl Job {
    /// The command that repeats it.
    pub fn command_line(&self) -> String {
        let flags = self.flags.words();
        let flags = flags.iter().map(|word| word.to_string_lossy().into_owned());
        let words = self.launcher.iter().cloned();
        let words = words.chain([program_name(), "run".to_owned()]).chain(flags);
        terminal::command_line(words)
    }
}
