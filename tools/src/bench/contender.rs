//! One side of a comparison, run in a fresh process.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use peekwarp::{Stats, cli};
use serde::{Deserialize, Serialize};

use super::places::{self, LINKS_EACH};

/// Why a run gave no measurement.
pub type Error = Box<dyn std::error::Error>;

/// A command of this binary that prints a [`Report`], and the conditions under which it runs.
#[derive(Clone, Debug)]
pub struct Contender {
    arguments: String,
    conditions: Conditions,
    input: Option<Input>,
}

/// Files that a run needs before it is timed.
#[derive(Clone, Debug)]
pub enum Input {
    /// Whatever this run writes.
    From(Box<Contender>),
    Places(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conditions {
    Alone,
    /// Two copies run at once, and their rates add up.
    Twice,
    /// A busy loop competes for a core.
    BesideBusyLoop,
    /// It may use only one core.
    OnOneCore,
    /// `mpirun` starts two ranks of it.
    OnTwoRanks,
}

/// The part of `--json` that the table needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Report {
    pub committed: u64,
    pub crossed: u64,
    pub event_rate: f64,
    pub efficiency: f64,
}

impl From<&Stats> for Report {
    fn from(stats: &Stats) -> Self {
        Self {
            committed: stats.committed,
            crossed: stats.crossed,
            event_rate: stats.event_rate(),
            efficiency: stats.efficiency(),
        }
    }
}

impl Report {
    pub fn print(&self) -> Result<(), cli::Error> {
        cli::print(serde_json::to_string(self).map_err(cli::Error::failed)? + "\n")
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement {
    /// Events sent to another worker.
    pub crossed: f64,
    /// Seconds from the start of the process to its end.
    pub wall: f64,
    pub event_rate: f64,
    pub efficiency: f64,
    /// The peak resident bytes of its largest process.
    pub memory: f64,
}

impl Contender {
    pub fn new(arguments: String) -> Self {
        Self {
            arguments,
            conditions: Conditions::Alone,
            input: None,
        }
    }

    pub fn under(self, conditions: Conditions) -> Self {
        Self { conditions, ..self }
    }

    pub fn needing(self, input: Input) -> Self {
        Self {
            input: Some(input),
            ..self
        }
    }

    /// Then every run gives the same figures.
    pub fn is_simulated(&self) -> bool {
        self.arguments.contains("--backend simulated")
    }

    /// Whether it is one run on one thread. Every parallel run in the table names its workers.
    pub fn is_sequential(&self) -> bool {
        !self.arguments.contains("--workers")
            && !self.is_simulated()
            && self.conditions != Conditions::Twice
    }

    pub fn uses_two_cores(&self) -> bool {
        let has = |flag| self.arguments.contains(flag);
        has("--workers 2") || has("--nodes 2") || self.conditions == Conditions::OnTwoRanks
    }

    /// Makes its input in `folder`.
    pub fn prepare(&self, folder: &Path) -> Result<(), Error> {
        match &self.input {
            Some(Input::From(run)) => run.measure(folder).map(drop),
            Some(Input::Places(count)) => places::write(folder, *count),
            None => Ok(()),
        }
    }

    pub fn measure(&self, folder: &Path) -> Result<Measurement, Error> {
        if self.conditions == Conditions::Twice {
            return self.measure_two(folder);
        }
        self.beside_any_busy_loop(|| {
            let started = Instant::now();
            finish(self.start(folder)?, started)
        })
    }

    /// Runs two copies at once, and adds up their rates.
    pub fn measure_two(&self, folder: &Path) -> Result<Measurement, Error> {
        self.beside_any_busy_loop(|| {
            let started = Instant::now();
            let first = self.start(folder)?;
            let second = self.start(folder).and_then(|child| finish(child, started));
            let first = finish(first, started)?;
            Ok(Measurement {
                event_rate: first.event_rate + second?.event_rate,
                ..first
            })
        })
    }

    fn beside_any_busy_loop(
        &self,
        measure: impl FnOnce() -> Result<Measurement, Error>,
    ) -> Result<Measurement, Error> {
        if self.conditions != Conditions::BesideBusyLoop {
            return measure();
        }
        // The flag guards no data, so any ordering will do.
        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| while !std::hint::black_box(is_over.load(Ordering::Relaxed)) {});
            let measurement = measure();
            is_over.store(true, Ordering::Relaxed);
            measurement
        })
    }

    fn start(&self, folder: &Path) -> Result<Child, Error> {
        let words = peekwarp::cli::own_command()?;
        let mut command = Command::new(&words[0]);
        if self.conditions == Conditions::OnOneCore {
            command = Command::new("taskset");
            command.args(["--cpu-list", &first_core()?]).arg(&words[0]);
        } else if self.conditions == Conditions::OnTwoRanks {
            command = Command::new("mpirun");
            command.args(["-n", "2"]).arg(&words[0]);
        }
        command
            .args(&words[1..])
            .args(self.arguments.split_whitespace())
            .current_dir(folder);
        let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
        Ok(child.map_err(|error| {
            format!("cannot start {}: {error}", command.get_program().display())
        })?)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let conditions = match self.conditions {
            Conditions::Alone => "",
            Conditions::Twice => ", twice at once",
            Conditions::BesideBusyLoop => ", beside a busy loop",
            Conditions::OnOneCore => ", on one core",
            Conditions::OnTwoRanks => ", under `mpirun -n 2`",
        };
        write!(f, "`{}`{conditions}", self.arguments)?;
        match &self.input {
            Some(Input::From(run)) => write!(f, ", after {run}"),
            Some(Input::Places(count)) => write!(f, ", with {count} places of {LINKS_EACH} links"),
            None => Ok(()),
        }
    }
}

fn finish(mut child: Child, started: Instant) -> Result<Measurement, Error> {
    let mut output = Vec::new();
    child
        .stdout
        .take()
        .expect("it is piped")
        .read_to_end(&mut output)?;
    let exit = wait4::Wait4::wait4(child)?;
    if !exit.status.success() {
        return Err(format!("it ended with {}", exit.status).into());
    }
    let Report {
        crossed,
        event_rate,
        efficiency,
        ..
    } = serde_json::from_slice(&output)?;
    Ok(Measurement {
        crossed: crossed as f64,
        wall: started.elapsed().as_secs_f64(),
        event_rate,
        efficiency,
        memory: exit.rusage.maxrss as f64,
    })
}

/// The lowest core that this process may use.
fn first_core() -> Result<String, Error> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let cores = status
        .lines()
        .find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let cores = cores.ok_or("keeping a run to one core needs Linux")?;
    Ok(cores
        .trim()
        .chars()
        .take_while(char::is_ascii_digit)
        .collect())
}
