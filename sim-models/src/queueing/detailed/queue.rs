//! The jobs that wait, by priority and then by the station's discipline.

use std::collections::BTreeMap;

use peekwarp::Rng;
use peekwarp::toolkit::CowMap;
use serde::{Deserialize, Serialize};

use super::visit::{Place, Visit};
use crate::queueing::rules::Discipline;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    pub visits: CowMap<Place, Visit>,
    /// For a random order, each job draws an exponential time from its priority's clock, and the least goes
    /// first. Those times have no memory, so each job that waits is as likely.
    clocks: BTreeMap<i16, f64>,
    rng: Rng,
}

impl Queue {
    pub fn new(rng: Rng) -> Self {
        Self {
            visits: CowMap::new(),
            clocks: BTreeMap::new(),
            rng,
        }
    }

    /// For a job that comes now, with this much `work`.
    pub fn place_for(
        &mut self,
        priority: i16,
        serial: u64,
        work: f64,
        discipline: Discipline,
    ) -> Place {
        // The bits of numbers that are not negative order as those do.
        let order = match discipline {
            Discipline::Fifo => serial,
            Discipline::Lifo => !serial,
            Discipline::Shortest => work.abs().to_bits(),
            Discipline::Random => {
                (*self.clocks.entry(priority).or_default() + self.rng.exponential(1.0)).to_bits()
            }
        };
        Place {
            priority,
            order,
            serial: serial as u32,
        }
    }

    pub fn first(&self) -> Option<Place> {
        self.visits.iter().next().map(|(place, _)| *place)
    }

    pub fn pop(&mut self) -> Option<Visit> {
        let (place, visit) = self.visits.pop_first()?;
        if let Some(clock) = self.clocks.get_mut(&place.priority) {
            *clock = clock.max(f64::from_bits(place.order));
        }
        Some(visit)
    }
}
