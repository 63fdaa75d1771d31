//! What the tables say of each station, and of each class there.

use peekwarp::toolkit::Distribution;
use serde::Deserialize;

use super::count::Count;
use super::schedule::{Rates, Schedule};

/// 0 is for the jobs of no class.
pub type ClassId = u16;
pub type ExitId = u16;

#[derive(Clone, Debug)]
pub struct Layout {
    pub stations: Vec<StationRules>,
    /// The names by id, of which the first is empty.
    pub classes: Vec<String>,
    pub exits: Vec<String>,
    /// The stations at which jobs enter.
    pub entrances: u32,
    pub emits_visits: bool,
}

#[derive(Clone, Debug)]
pub struct StationRules {
    pub name: String,
    pub servers: Schedule<u32>,
    pub capacity: Option<Count>,
    pub when_full: WhenFull,
    pub preemption: Preemption,
    pub discipline: Discipline,
    /// By id.
    pub classes: Vec<ClassRules>,
    /// Its number among the entrances.
    pub entrance: u32,
    /// Whether routes between stations that block lead from it into a cycle.
    pub may_deadlock: bool,
    /// A checksum of what a branch cannot change, and one of the schedules, which it can.
    pub identity: u64,
    pub timing: u64,
}

#[derive(Clone, Debug, Default)]
pub struct ClassRules {
    pub priority: Option<i16>,
    pub arrivals: Option<Distribution>,
    pub rates: Option<Box<Rates>>,
    pub batch: Option<Distribution>,
    pub present: u32,
    /// `None` only where no job of the class comes.
    pub service: Option<Distribution>,
    pub patience: Option<Distribution>,
    pub target: Option<f64>,
    pub routes: Vec<Route>,
}

#[derive(Clone, Debug)]
pub struct Route {
    pub to: Destination,
    pub share: f64,
    pub delay: Option<Distribution>,
    pub becomes: Option<ClassId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Destination {
    Station(u32),
    Exit(ExitId),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WhenFull {
    #[default]
    Lose,
    Block,
}

/// What becomes of a service that a more urgent job interrupts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preemption {
    #[default]
    #[serde(alias = "no", alias = "false")]
    None,
    #[serde(alias = "yes", alias = "true")]
    Resume,
    Restart,
}

/// The order among the jobs of one priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Discipline {
    #[default]
    #[serde(alias = "fcfs")]
    Fifo,
    #[serde(alias = "lcfs")]
    Lifo,
    #[serde(alias = "siro")]
    Random,
    #[serde(alias = "sjf", alias = "spt")]
    Shortest,
}

impl Layout {
    pub fn class_name(&self, class: ClassId) -> Option<&str> {
        (class > 0).then(|| &*self.classes[usize::from(class)])
    }

    pub fn name_of(&self, destination: Destination) -> &str {
        match destination {
            Destination::Station(id) => &self.stations[id as usize].name,
            Destination::Exit(id) => &self.exits[usize::from(id)],
        }
    }
}

impl StationRules {
    pub fn class(&self, class: ClassId) -> &ClassRules {
        &self.classes[usize::from(class)]
    }

    /// The most jobs that it holds.
    pub fn limit(&self) -> Option<u32> {
        self.capacity
            .filter(|capacity| *capacity != Count::UNLIMITED)
            .map(|capacity| capacity.0)
    }

    /// Whether a job must have a place here before it leaves another station.
    pub fn blocks(&self) -> bool {
        self.when_full == WhenFull::Block && self.limit().is_some()
    }
}

impl ClassRules {
    pub fn has_arrivals(&self) -> bool {
        self.arrivals.is_some() || self.rates.is_some()
    }

    pub fn enters(&self) -> bool {
        self.has_arrivals() || self.present > 0
    }
}
