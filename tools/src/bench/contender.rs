//! One side of a comparison, run in a fresh process.

use std::fmt;
use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

/// Why a run gave no measurement.
pub type Error = Box<dyn std::error::Error>;

/// A command of this binary that prints a [`Report`], and the conditions under which it runs.
#[derive(Clone, Debug)]
pub struct Contender {
    arguments: String,
    conditions: Conditions,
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
}

/// The part of `--json` that the table needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Report {
    pub committed: u64,
    pub event_rate: f64,
    pub efficiency: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Measurement {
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
        }
    }

    pub fn under(self, conditions: Conditions) -> Self {
        Self { conditions, ..self }
    }

    pub fn measure(&self) -> Result<Measurement, Error> {
        let once = || finish(self.start()?);
        match self.conditions {
            Conditions::Alone | Conditions::OnOneCore => once(),
            Conditions::Twice => {
                let first = self.start()?;
                let (second, first) = (once(), finish(first)?);
                Ok(Measurement {
                    event_rate: first.event_rate + second?.event_rate,
                    ..first
                })
            }
            Conditions::BesideBusyLoop => {
                // The flag guards no data, so any ordering will do.
                let is_over = AtomicBool::new(false);
                std::thread::scope(|scope| {
                    scope.spawn(|| while !std::hint::black_box(is_over.load(Ordering::Relaxed)) {});
                    let measurement = once();
                    is_over.store(true, Ordering::Relaxed);
                    measurement
                })
            }
        }
    }

    fn start(&self) -> Result<Child, Error> {
        let binary = std::env::current_exe()?;
        let mut command = Command::new(&binary);
        if self.conditions == Conditions::OnOneCore {
            command = Command::new("taskset");
            command.args(["--cpu-list", &first_core()?]).arg(binary);
        }
        command.args(self.arguments.split_whitespace());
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
        };
        write!(f, "`{}`{conditions}", self.arguments)
    }
}

fn finish(mut child: Child) -> Result<Measurement, Error> {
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
        event_rate,
        efficiency,
        ..
    } = serde_json::from_slice(&output)?;
    Ok(Measurement {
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
