//! A job, and its time at one station.

use peekwarp::{Context, Handle, Result};
use serde::{Deserialize, Serialize};

use super::step::{Action, Claim};
use crate::queueing::Queueing;
use crate::queueing::rules::{ClassId, Destination, Layout};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub number: u32,
    pub class: ClassId,
    /// When it came into the network.
    pub entered: f64,
}

/// In a queue. A job that is preempted goes back to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub priority: i16,
    pub order: u64,
    pub serial: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Visit {
    pub job: Job,
    pub place: Place,
    pub arrived: f64,
    /// When its service first began, and when that ended.
    pub began: Option<f64>,
    pub ended: Option<f64>,
    /// What is left of its service when that next begins, or when it last did.
    pub work: f64,
    /// For the end of its patience or of its service.
    pub timer: Option<Handle>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Served,
    Lost,
    Reneged,
    // At the end of the run.
    Waiting,
    InService,
    Blocked,
}

#[derive(Serialize)]
struct VisitRow<'a> {
    job: u32,
    class: Option<&'a str>,
    station: &'a str,
    arrived: f64,
    began: Option<f64>,
    ended: Option<f64>,
    left: Option<f64>,
    wait: f64,
    outcome: Outcome,
    to: Option<&'a str>,
}

impl Job {
    pub fn arrival(self, claim: Claim) -> Action {
        Action::Arrival {
            claim,
            class: self.class,
            job: self.number,
            entered: self.entered,
        }
    }
}

impl Visit {
    pub fn stop_timer(&mut self, cx: &mut Context<Queueing>) -> Result<()> {
        self.timer.take().map_or(Ok(()), |timer| cx.retract(timer))
    }

    /// Emits its row, if those are wanted.
    pub fn record(
        &self,
        outcome: Outcome,
        to: Option<Destination>,
        layout: &Layout,
        cx: &mut Context<Queueing>,
    ) -> Result<()> {
        if !layout.emits_visits {
            return Ok(());
        }
        let now = cx.span().end;
        let row = VisitRow {
            job: self.job.number,
            class: layout.class_name(self.job.class),
            station: &layout.stations[cx.id() as usize].name,
            arrived: self.arrived,
            began: self.began,
            ended: self.ended,
            left: matches!(outcome, Outcome::Served | Outcome::Lost | Outcome::Reneged)
                .then_some(now),
            wait: self.began.unwrap_or(now) - self.arrived,
            outcome,
            to: to.map(|to| layout.name_of(to)),
        };
        cx.emit("visits", &row)
    }
}
