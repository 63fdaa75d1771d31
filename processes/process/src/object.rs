//! All that one object remembers.

use std::collections::VecDeque;
use std::ops::Index;

use serde::{Deserialize, Serialize};

use crate::facility::Facilities;
use crate::frame::Saved;
use crate::statistics::Statistics;
use crate::table::{Table, Vacancies};
use crate::task::Tasks;
use crate::{Facility, Id, ProcessModel};

/// One object: its state, its processes, and what has been [added](crate::Env::add) to it, which `object[id]` gives.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Object<M: ProcessModel> {
    /// The model's own.
    pub state: M::State,
    pub(crate) processes: Table<M>,
    #[serde(rename = "object")]
    pub(crate) shared: Shared<M>,
}

/// The part that a running process can change.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Shared<M: ProcessModel> {
    pub facilities: Facilities<M>,
    pub statistics: Statistics,
    pub vacancies: Vacancies,
    /// These two are empty between events.
    #[serde(skip)]
    pub tasks: Tasks,
    #[serde(skip)]
    pub unstarted: VecDeque<Saved<M>>,
}

impl<M: ProcessModel> Object<M> {
    /// The number of its processes.
    pub fn processes(&self) -> usize {
        self.processes
            .slots()
            .filter(|slot| slot.frame.is_some())
            .count()
    }
}

impl<M: ProcessModel, T: Facility> Index<Id<T>> for Object<M> {
    type Output = T;

    #[track_caller]
    fn index(&self, id: Id<T>) -> &T {
        &self.shared.facilities[id]
    }
}

impl<M: ProcessModel> Clone for Object<M> {
    fn clone(&self) -> Self {
        Self {
            state: self.state.clone(),
            processes: self.processes.clone(),
            shared: Shared {
                facilities: self.shared.facilities.clone(),
                statistics: self.shared.statistics.clone(),
                vacancies: self.shared.vacancies.clone(),
                tasks: Tasks::default(),
                unstarted: VecDeque::new(),
            },
        }
    }
}

impl<M: ProcessModel> Shared<M> {
    pub fn new(object: u32) -> Self {
        Self {
            facilities: Facilities::new(object),
            statistics: Statistics::default(),
            vacancies: Vacancies::new(),
            tasks: Tasks::default(),
            unstarted: VecDeque::new(),
        }
    }
}
