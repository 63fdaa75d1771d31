//! The course of the disease in one person.

use peekwarp::Result;
use serde::{Deserialize, Serialize};

use super::Epidemic;
use crate::check;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u64)] // An event's tag lives here. The seven bytes behind a narrow one are slow to copy.
pub enum Course {
    Symptomatic,
    Asymptomatic,
}

pub struct Disease {
    pub transmissibility: f64,
    pub symptomatic: f64,
    /// The two stages of each course.
    stages: [[Stage; 2]; 2],
}

#[derive(Clone, Copy)]
struct Stage {
    time: f64,
    infectivity: f64,
}

impl Disease {
    /// The time from infection to the second stage.
    pub fn onset(&self, course: Course) -> f64 {
        self.stages[course as usize][0].time
    }

    /// The time from infection to recovery.
    pub fn duration(&self, course: Course) -> f64 {
        self.onset(course) + self.stages[course as usize][1].time
    }

    /// Infectivity, integrated from infection until `age` later.
    pub fn shed(&self, course: Course, age: f64) -> f64 {
        let [first, second] = self.stages[course as usize];
        first.infectivity * age.clamp(0.0, first.time)
            + second.infectivity * (age - first.time).clamp(0.0, second.time)
    }

    /// The people whom one case infects if none is immune.
    pub fn reproduction_number(&self) -> f64 {
        let shed = |course| self.shed(course, f64::INFINITY);
        self.transmissibility
            * (self.symptomatic * shed(Course::Symptomatic)
                + (1.0 - self.symptomatic) * shed(Course::Asymptomatic))
    }
}

impl Epidemic {
    pub(super) fn disease(&self) -> Disease {
        let stage = |time, infectivity| Stage { time, infectivity };
        Disease {
            transmissibility: self.transmissibility,
            symptomatic: self.symptomatic,
            stages: [
                [
                    stage(self.latent_time, self.latent_infectivity),
                    stage(self.infectious_time, self.infectious_infectivity),
                ],
                [
                    stage(self.incubating_time, self.incubating_infectivity),
                    stage(self.asymptomatic_time, self.asymptomatic_infectivity),
                ],
            ],
        }
    }

    pub(super) fn check_disease(&self) -> Result<()> {
        check::not_negative("transmissibility", self.transmissibility)?;
        check::share("symptomatic", self.symptomatic)?;
        let names = ["latent", "infectious", "incubating", "asymptomatic"];
        for (name, stage) in names.iter().zip(self.disease().stages.as_flattened()) {
            check::not_negative(&format!("{name}_time"), stage.time)?;
            check::share(&format!("{name}_infectivity"), stage.infectivity)?;
        }
        Ok(())
    }
}
