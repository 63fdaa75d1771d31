//! Runs trials, each in a process, a few at a time.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::num::NonZero;
use std::ops::ControlFlow;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Flags;
use crate::Ended;
use crate::cli::error::Error;
use crate::cli::progress::Bar;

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
    #[serde(default)]
    pub statistics: Value,
    #[serde(default)]
    pub warm_up: Option<f64>,
    pub version: String,
    pub model: String,
    pub parameters: Value,
    pub end: Value,
    pub directory: Value,
    /// A checksum of the files that the model read.
    #[serde(default)]
    pub inputs: Option<String>,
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
    let (mut each, mut failure) = (vec![None; jobs.len()], None);
    run_each(jobs, at_once, &mut |index, result, _| match result {
        Ok(reading) => {
            each[index] = Some(reading);
            ControlFlow::Continue(())
        }
        Err(error) => {
            failure = Some(error);
            ControlFlow::Break(())
        }
    })?;
    let done = each.iter().flatten().count();
    let interrupted = format!("interrupted after {done} of {} runs", each.len());
    let interrupted = (done < each.len()).then(|| Error::failed(interrupted));
    Ok(Measurements {
        failure: failure.or(interrupted),
        each,
    })
}

/// Is given a job's index, what came of it, and the bar.
pub type OnEnd<'a> = &'a mut dyn FnMut(usize, Result<Measurement, Error>, &Bar) -> ControlFlow<()>;

/// Starts the jobs in order, so many `at_once`, until `on_end` breaks or the user interrupts.
pub fn run_each(jobs: &[Job], at_once: usize, on_end: OnEnd) -> Result<(), Error> {
    let bar = Bar::new(true);
    let runner = &Runner {
        stop: signals::catch(bar.clone())?,
        bar,
        at_once: at_once.clamp(1, jobs.len().max(1)),
    };
    let (next, (sender, results)) = (&AtomicUsize::new(0), mpsc::channel());
    // Relaxed throughout: the counter and the flag guard no other data.
    let work = move || {
        while !runner.is_stopped() {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(index) else { return };
            let _ = sender.send((index, runner.run(job)));
        }
    };
    runner.bar.show_runs(0, jobs.len());
    thread::scope(|scope| {
        std::iter::repeat_n(work, runner.at_once).for_each(|work| drop(scope.spawn(work)));
        // A run that was killed has not failed.
        let results = results
            .iter()
            .filter(|(_, result)| result.is_ok() || !runner.is_stopped());
        for (done, (index, result)) in (1..).zip(results) {
            if on_end(index, result, &runner.bar).is_break() {
                runner.stop.store(true, Ordering::Relaxed);
            }
            runner.bar.show_runs(done, jobs.len());
        }
    });
    runner.bar.clear();
    Ok(())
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
        let launcher: String = self
            .launcher
            .iter()
            .map(|word| terminal::command_line([word.clone()].into_iter()) + " ")
            .collect();
        launcher + &self.flags.command_line("run")
    }
}
