//! A station with classes, shifts, patience, preemption and blocking.
//!
//! A job whose route leads to a station that blocks keeps its server and asks there for a place. The answer
//! reserves one, and comes at once if there is room.

pub mod deadlock;
mod figures;
mod handler;
mod measures;
mod queue;
mod source;
mod step;
mod visit;

use std::collections::BTreeSet;

use peekwarp::toolkit::{CowMap, CowQueue};
use peekwarp::{Context, Handle, Result, Rng};
use serde::{Deserialize, Serialize};

use self::deadlock::Waits;
pub use self::figures::{Results, results};
use self::handler::Handler;
use self::measures::Measures;
use self::queue::Queue;
use self::source::Source;
pub use self::step::Step;
use self::visit::Visit;
use super::Queueing;
use super::rules::{ClassId, Layout, StationRules};

/// Two times that differ by this share are one, reached by two sums.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Station {
    queue: Queue,
    /// The last is the first to be preempted.
    serving: CowMap<ServiceKey, Service>,
    /// By the serial of their requests.
    blocked: CowMap<u64, Blocked>,
    /// Other stations' jobs that wait for a place here.
    requests: CowQueue<Request>,
    /// The places of jobs that are on their way.
    reserved: u32,
    servers: u32,
    next_shift: Option<Handle>,
    /// The checksum of the schedules by which that and the next entries were set.
    timing: u64,
    sources: Vec<Source>,
    /// The jobs that have entered the network here.
    entries: u32,
    serial: u64,
    patience: Rng,
    measures: Measures,
    /// What it has last told the monitor.
    waits_for: BTreeSet<u32>,
    /// What the monitor has been told, if it is that.
    waits: Waits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct ServiceKey {
    priority: i16,
    serial: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Service {
    visit: Visit,
    ends: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Blocked {
    visit: Visit,
    to: u32,
    delay: f64,
    becomes: ClassId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Request {
    from: u32,
    serial: u64,
}

impl Service {
    fn is_ending(&self, now: f64) -> bool {
        self.ends <= now + now * ROUNDING
    }
}

impl Station {
    pub fn new(layout: &Layout, cx: &mut Context<Queueing>) -> Result<Self> {
        let rules = &layout.stations[cx.id() as usize];
        let arriving = (0..)
            .zip(&rules.classes)
            .filter(|(_, class)| class.has_arrivals());
        let mut station = Self {
            queue: Queue::new(cx.generator("discipline")),
            serving: CowMap::new(),
            blocked: CowMap::new(),
            requests: CowQueue::new(),
            reserved: 0,
            servers: 0,
            next_shift: None,
            timing: rules.timing,
            sources: arriving
                .map(|(class, _)| Source::new(class, layout, cx))
                .collect(),
            entries: 0,
            serial: 0,
            patience: cx.generator("patience"),
            measures: Measures::new(layout.classes.len()),
            waits_for: BTreeSet::new(),
            waits: Waits::new(),
        };
        for source in &mut station.sources {
            source.await_entry(rules.class(source.class), cx)?;
        }
        let mut handler = Handler {
            station: &mut station,
            rules,
            layout,
            cx,
        };
        handler.begin_shift()?;
        // The urgent ones get the servers.
        let mut classes: Vec<_> = (0..).zip(&rules.classes).collect();
        classes.sort_by_key(|(_, class)| class.priority.unwrap_or(0));
        for (id, class) in classes {
            handler.enter(id, class.present)?;
        }
        handler.settle()?;
        Ok(station)
    }

    pub fn handle(
        &mut self,
        step: Step,
        layout: &Layout,
        cx: &mut Context<Queueing>,
    ) -> Result<()> {
        let rules = &layout.stations[cx.id() as usize];
        let mut handler = Handler {
            station: self,
            rules,
            layout,
            cx,
        };
        handler.act(step.into())?;
        handler.follow_branch()?;
        handler.settle()
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// The servers that have a job.
    fn taken(&self) -> usize {
        self.serving.len() + self.blocked.len()
    }

    fn is_full(&self, rules: &StationRules) -> bool {
        let held = self.queue.visits.len() + self.taken() + self.reserved as usize;
        rules.limit().is_some_and(|limit| held >= limit as usize)
    }

    /// Whether only other stations can free one of its places.
    fn is_stuck(&self, rules: &StationRules) -> bool {
        let may_serve_more = || {
            rules
                .servers
                .values()
                .any(|servers| servers as usize > self.blocked.len())
        };
        let may_renege = || {
            self.queue
                .visits
                .iter()
                .any(|(_, visit)| visit.timer.is_some())
        };
        self.is_full(rules)
            && self.serving.is_empty()
            && self.reserved == 0
            && (self.queue.visits.is_empty() || !may_serve_more() && !may_renege())
    }
}
