//! A disease that spreads within places, and travels between them with people.
//!
//! The places are a small world, as in the WARPED2 models, or come from two CSV files. Each place
//! emits its daily curve to the stream `curve`.

mod binomial;
mod disease;
mod files;
mod people;

mod world;

use std::path::PathBuf;

use peekwarp::{Context, Error, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;
pub use people::People;
use people::{Census, Person};
pub use world::World;

/// The parameters of the epidemic. All times and rates have one unit, of which `day` make a day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Epidemic {
    /// A CSV file with the columns name, population and first cases. It replaces the small world.
    pub places: Option<PathBuf>,
    /// A CSV file of one-way links between those places: from, to, travel time and rate.
    pub links: Option<PathBuf>,
    /// The units of time in a day.
    pub day: f64,
    /// The time between two rounds of infection.
    pub refresh: f64,
    /// The people whom one fully infectious person infects in a unit of time, if none is immune.
    pub transmissibility: f64,
    /// The share of cases that are latent and then infectious. The others are incubating and then
    /// asymptomatic.
    pub symptomatic: f64,
    /// The length of the latent stage.
    pub latent_time: f64,
    /// How infectious it is, from 0 to 1.
    pub latent_infectivity: f64,
    /// The length of the infectious stage.
    pub infectious_time: f64,
    /// How infectious it is.
    pub infectious_infectivity: f64,
    /// The length of the incubating stage.
    pub incubating_time: f64,
    /// How infectious it is.
    pub incubating_infectivity: f64,
    /// The length of the asymptomatic stage.
    pub asymptomatic_time: f64,
    /// How infectious it is.
    pub asymptomatic_infectivity: f64,
    /// The places of the small world.
    pub locations: u32,
    /// The people who start in each.
    pub population: u32,
    /// Those of them who are infected at time 0.
    pub first_cases: u32,
    /// The mean number of places that each is linked to; an even number.
    pub degree: u32,
    /// The chance that a link goes anywhere, and not to a neighbour on the ring.
    pub rewiring: f64,
    /// Whether the places are numbered at random, and not along the ring.
    pub shuffle: bool,
    /// The least time from a place to the hub, through which every trip goes.
    pub min_hub_time: f64,
    /// The greatest such time.
    pub max_hub_time: f64,
    /// The least mean time between two trips from a place.
    pub min_trip_interval: f64,
    /// The greatest such time.
    pub max_trip_interval: f64,
    /// Not a parameter: [`prepare`](Model::prepare) fills it in.
    #[serde(skip)]
    pub world: World,
}

impl Default for Epidemic {
    fn default() -> Self {
        Self {
            places: None,
            links: None,
            day: 24.0,
            refresh: 50.0,
            transmissibility: 0.12,
            symptomatic: 0.4,
            latent_time: 200.0,
            latent_infectivity: 0.0,
            infectious_time: 400.0,
            infectious_infectivity: 1.0,
            incubating_time: 100.0,
            incubating_infectivity: 0.3,
            asymptomatic_time: 200.0,
            asymptomatic_infectivity: 0.5,
            locations: 10_000,
            population: 100,
            first_cases: 1,
            degree: 8,
            rewiring: 0.1,
            shuffle: false,
            min_hub_time: 50.0,
            max_hub_time: 400.0,
            min_trip_interval: 200.0,
            max_trip_interval: 500.0,
            world: World::default(),
        }
    }
}

/// What happens in a place.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Event(Kind);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Kind {
    Refresh { round: u64 },
    Report { day: u64 },
    Departure,
    Arrival(Person),
}

#[derive(Serialize)]
struct Curve<'a> {
    day: u64,
    place: &'a str,
    susceptible: u64,
    exposed: u64,
    infectious: u64,
    recovered: u64,
    cases: u64,
}

#[derive(Serialize)]
struct Results {
    population: u64,
    susceptible: u64,
    infected: u64,
    recovered: u64,
    travelling: u64,
    cases: u64,
    trips: u64,
    r0: f64,
}

impl Epidemic {
    fn await_departure(&self, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(1.0) / self.world.trip_rate(cx.id());
        // Nobody leaves a place without links.
        if (cx.now() + delay).is_finite() {
            cx.send(cx.id(), delay, Event(Kind::Departure))?;
        }
        Ok(())
    }
}

impl Model for Epidemic {
    type State = People;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.world.len()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<People> {
        let place = self.world.place(cx.id());
        let mut people = People::new(place.population.into());
        people.infect(place.first_cases.into(), &self.disease(), 0.0, cx.rng());
        cx.send(cx.id(), 0.0, Event(Kind::Report { day: 0 }))?;
        cx.send(cx.id(), self.refresh, Event(Kind::Refresh { round: 1 }))?;
        self.await_departure(cx)?;
        Ok(people)
    }

    fn handle(
        &self,
        people: &mut People,
        Event(kind): &Event,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        match *kind {
            Kind::Refresh { round } => {
                people.spread(&self.disease(), self.refresh, cx.now(), cx.rng());
                let round = round + 1;
                cx.send_at(
                    cx.id(),
                    round as f64 * self.refresh,
                    Event(Kind::Refresh { round }),
                )?;
            }
            Kind::Report { day } => {
                let Census {
                    susceptible,
                    exposed,
                    infectious,
                    recovered,
                } = people.census(&self.disease(), cx.now());
                let (place, cases) = (&self.world.place(cx.id()).name, people.cases);
                cx.emit(
                    "curve",
                    &Curve {
                        day,
                        place,
                        susceptible,
                        exposed,
                        infectious,
                        recovered,
                        cases,
                    },
                )?;
                let day = day + 1;
                cx.send_at(cx.id(), day as f64 * self.day, Event(Kind::Report { day }))?;
            }
            Kind::Departure => {
                self.await_departure(cx)?;
                let link = self.world.draw_link(cx.id(), cx.rng());
                if let Some(person) = people.depart(cx.rng()) {
                    cx.send(link.to, link.data.time, Event(Kind::Arrival(person)))?;
                }
            }
            Kind::Arrival(person) => people.arrive(person),
        }
        Ok(())
    }

    fn results(&self, places: &[People]) -> impl Serialize {
        let total = |count: fn(&People) -> u64| places.iter().map(count).sum();
        let trips = total(|n| n.departures);
        Results {
            population: (0..self.objects())
                .map(|id| u64::from(self.world.place(id).population))
                .sum(),
            susceptible: total(|n| n.susceptible),
            infected: total(People::infected),
            recovered: total(|n| n.recovered),
            travelling: trips - total(|n| n.arrivals),
            cases: total(|n| n.cases),
            trips,
            r0: self.disease().reproduction_number(),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        check::positive("day", self.day)?;
        check::positive("refresh", self.refresh)?;
        self.check_disease()?;
        self.check_small_world()?;
        self.world = match (&self.places, &self.links) {
            (Some(places), links) => files::read(places, links.as_deref(), setup)?,
            (None, Some(_)) => return Err(Error::new("`links` is set, and needs `places` too")),
            (None, None) => self.small_world(setup)?,
        };
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(365.0 * self.day)
    }

    fn about() -> &'static str {
        "A disease that travels between places: a small world, or your own from CSV files"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("places", "", "A CSV file: name, population, first cases"),
            ("links", "", "A CSV file: from, to, travel time, rate"),
            ("day", "time", "The units of time in a day"),
            ("refresh", "time", "Between two rounds of infection"),
            ("transmissibility", "1/time", "Infections by one case"),
            ("symptomatic", "", "The share of cases with symptoms"),
            ("latent_time", "time", "The first stage of such a case"),
            ("latent_infectivity", "", "How infectious it is, 0 to 1"),
            ("infectious_time", "time", "The second stage"),
            ("infectious_infectivity", "", "How infectious it is"),
            ("incubating_time", "time", "The first stage of other cases"),
            ("incubating_infectivity", "", "How infectious it is"),
            ("asymptomatic_time", "time", "Their second stage"),
            ("asymptomatic_infectivity", "", "How infectious it is"),
            ("locations", "", "The places of the small world"),
            ("population", "", "The people who start in each"),
            ("first_cases", "", "Those of them infected at time 0"),
            ("degree", "", "A place's mean number of links; even"),
            ("rewiring", "", "The chance that a link goes anywhere"),
            ("shuffle", "", "Whether places are numbered at random"),
            ("min_hub_time", "time", "The least from a place to the hub"),
            ("max_hub_time", "time", "The most"),
            ("min_trip_interval", "time", "The least mean between trips"),
            ("max_trip_interval", "time", "The most"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
