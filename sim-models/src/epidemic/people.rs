//! The people in one place. They are counted and not listed, so a city costs no more than a village.

use peekwarp::Rng;
use peekwarp::rand_core::RngCore;
use serde::{Deserialize, Serialize};

use super::binomial::binomial;
use super::disease::{Course, Disease};

/// The people who are in one place now, and what has happened there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct People {
    pub(super) susceptible: u64,
    cohorts: Vec<Cohort>,
    pub(super) recovered: u64,
    pub(super) cases: u64,
    pub(super) departures: u64,
    pub(super) arrivals: u64,
}

/// Those who were infected together.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Cohort {
    infection: Infection,
    people: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Infection {
    since: f64,
    course: Course,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Person {
    Susceptible,
    Infected(Infection),
    Recovered,
}

pub struct Census {
    pub susceptible: u64,
    /// In the first stage of their course.
    pub exposed: u64,
    /// In the second.
    pub infectious: u64,
    pub recovered: u64,
}

impl People {
    pub(super) fn new(susceptible: u64) -> Self {
        Self {
            susceptible,
            ..Self::default()
        }
    }

    pub(super) fn infected(&self) -> u64 {
        self.cohorts.iter().map(|cohort| cohort.people).sum()
    }

    fn present(&self) -> u64 {
        self.susceptible + self.infected() + self.recovered
    }

    pub(super) fn census(&self, disease: &Disease, now: f64) -> Census {
        let mut census = Census {
            susceptible: self.susceptible,
            exposed: 0,
            infectious: 0,
            recovered: self.recovered,
        };
        for &Cohort { infection, people } in &self.cohorts {
            match now - infection.since {
                age if age < disease.onset(infection.course) => census.exposed += people,
                age if age < disease.duration(infection.course) => census.infectious += people,
                _ => census.recovered += people,
            }
        }
        census
    }

    /// A round of infection, for what the sick have shed in the last `period`.
    pub(super) fn spread(&mut self, disease: &Disease, period: f64, now: f64, rng: &mut Rng) {
        let (present, mut shed) = (self.present(), 0.0);
        self.cohorts.retain(|&Cohort { infection, people }| {
            let (course, age) = (infection.course, now - infection.since);
            shed +=
                people as f64 * (disease.shed(course, age) - disease.shed(course, age - period));
            let is_over = age >= disease.duration(course);
            self.recovered += if is_over { people } else { 0 };
            !is_over && people > 0
        });
        if shed > 0.0 && self.susceptible > 0 {
            let chance = -libm::expm1(-disease.transmissibility * shed / present as f64);
            self.infect(binomial(self.susceptible, chance, rng), disease, now, rng);
        }
    }

    pub(super) fn infect(&mut self, cases: u64, disease: &Disease, since: f64, rng: &mut Rng) {
        self.susceptible -= cases;
        self.cases += cases;
        let symptomatic = binomial(cases, disease.symptomatic, rng);
        for (course, people) in [
            (Course::Symptomatic, symptomatic),
            (Course::Asymptomatic, cases - symptomatic),
        ] {
            if people > 0 {
                let infection = Infection { since, course };
                self.cohorts.push(Cohort { infection, people });
            }
        }
    }

    /// Takes out anyone, with equal chance.
    pub(super) fn depart(&mut self, rng: &mut Rng) -> Option<Person> {
        let mut rank = rng.next_u64().checked_rem(self.present())?;
        self.departures += 1;
        let sick = self
            .cohorts
            .iter_mut()
            .map(|cohort| (&mut cohort.people, Person::Infected(cohort.infection)));
        let well = [
            (&mut self.susceptible, Person::Susceptible),
            (&mut self.recovered, Person::Recovered),
        ];
        for (group, person) in well.into_iter().chain(sick) {
            if rank < *group {
                *group -= 1;
                return Some(person);
            }
            rank -= *group;
        }
        unreachable!("the groups hold everyone who is present")
    }

    pub(super) fn arrive(&mut self, person: Person) {
        self.arrivals += 1;
        match person {
            Person::Susceptible => self.susceptible += 1,
            Person::Recovered => self.recovered += 1,
            Person::Infected(infection) => match self
                .cohorts
                .iter_mut()
                .find(|cohort| cohort.infection == infection)
            {
                Some(cohort) => cohort.people += 1,
                None => self.cohorts.push(Cohort {
                    infection,
                    people: 1,
                }),
            },
        }
    }
}
