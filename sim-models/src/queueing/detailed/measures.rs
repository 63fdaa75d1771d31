//! What a station measures, for all its jobs and for each class.

use std::collections::BTreeMap;

use peekwarp::Context;
use peekwarp::toolkit::{Counter, Histogram, Level, Tally};
use serde::{Deserialize, Serialize};

use crate::queueing::Queueing;
use crate::queueing::rules::{ClassId, ExitId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobMeasures {
    pub arrived: Counter,
    pub served: Counter,
    pub lost: Counter,
    pub reneged: Counter,
    pub preempted: Counter,
    /// The jobs with a target that met it, and those that waited longer or gave up.
    pub timely: Counter,
    pub late: Counter,
    pub wait: Histogram,
    pub stay: Tally,
    pub queue: Level,
    pub busy: Level,
    pub blocked: Level,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measures {
    pub all: JobMeasures,
    /// From class 1 on.
    pub classes: Vec<JobMeasures>,
    /// The servers on shift, and any that finish a job after it.
    pub staffed: Level,
    pub utilisation: Level,
    /// Of the jobs that left the network here.
    pub sojourns: BTreeMap<Departure, Histogram>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Departure {
    pub exit: Option<ExitId>,
    pub class: ClassId,
}

impl Measures {
    pub fn new(classes: usize) -> Self {
        Self {
            classes: vec![JobMeasures::default(); classes - 1],
            ..Self::default()
        }
    }

    /// Notes something of a job, for all and for its class.
    #[inline]
    pub fn note(&mut self, class: ClassId, mut note: impl FnMut(&mut JobMeasures)) {
        note(&mut self.all);
        if class > 0 {
            note(&mut self.classes[usize::from(class) - 1]);
        }
    }
}

#[inline]
pub fn add(level: &mut Level, change: f64, cx: &Context<Queueing>) {
    level.set(level.value() + change, cx);
}
