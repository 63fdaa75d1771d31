//! Planes that fly between neighbouring airports on a torus, as in the WARPED2 models.

use peekwarp::topology::Grid;
use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;

/// The parameters of the airports. Times are exponentially distributed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Airport {
    /// The airports from west to east.
    pub columns: u32,
    /// The airports from north to south.
    pub rows: u32,
    /// The planes that start at each airport.
    pub planes: u32,
    /// The mean time from landing to take-off.
    pub ground_time: f64,
    /// The mean time from take-off to landing.
    pub flight_time: f64,
}

impl Default for Airport {
    fn default() -> Self {
        Self {
            columns: 50,
            rows: 50,
            planes: 50,
            ground_time: 50.0,
            flight_time: 200.0,
        }
    }
}

/// What one airport counts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tower {
    grounded: u64,
    arrivals: u64,
    departures: u64,
}

/// What a plane does at an airport.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// It lands.
    Arrival,
    /// It takes off.
    Departure,
}

#[derive(Serialize)]
struct Results {
    arrivals: u64,
    departures: u64,
    grounded: u64,
    flying: u64,
}

impl Airport {
    fn grid(&self) -> Grid {
        Grid::square(self.columns, self.rows).wrapped()
    }

    fn park(&self, tower: &mut Tower, cx: &mut Context<Self>) -> Result<()> {
        tower.grounded += 1;
        let delay = cx.rng().exponential(self.ground_time);
        cx.send(cx.id(), delay, Event::Departure)?;
        Ok(())
    }
}

impl Model for Airport {
    type State = Tower;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.grid().cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Tower> {
        let mut tower = Tower::default();
        (0..self.planes).try_for_each(|_| self.park(&mut tower, cx))?;
        Ok(tower)
    }

    fn handle(&self, tower: &mut Tower, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match event {
            Event::Arrival => {
                tower.arrivals += 1;
                self.park(tower, cx)?;
            }
            Event::Departure => {
                tower.grounded -= 1;
                tower.departures += 1;
                let next = self.grid().random_neighbour(cx.id(), cx.rng());
                let delay = cx.rng().exponential(self.flight_time);
                cx.send(next, delay, Event::Arrival)?;
            }
        }
        Ok(())
    }

    fn results(&self, towers: &[Tower]) -> impl Serialize {
        let total = |count: fn(&Tower) -> u64| towers.iter().map(count).sum();
        let (arrivals, departures) = (total(|n| n.arrivals), total(|n| n.departures));
        Results {
            arrivals,
            departures,
            grounded: total(|n| n.grounded),
            flying: departures - arrivals,
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let airports = check::grid(self.columns, self.rows)?;
        check::positive("ground_time", self.ground_time)?;
        check::positive("flight_time", self.flight_time)?;
        setup.expect_events::<Self>(airports * u64::from(self.planes))
    }

    fn end(&self) -> Option<f64> {
        Some(20_000.0)
    }

    fn place(&self, airport: u32, workers: u32) -> Option<u32> {
        Some(self.grid().place(airport, workers))
    }

    fn about() -> &'static str {
        "Planes that fly between neighbouring airports"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("columns", "airports", "The width of the torus"),
            ("rows", "airports", "Its height"),
            ("planes", "", "The planes that start at each airport"),
            ("ground_time", "", "The mean time from landing to take-off"),
            ("flight_time", "", "The mean time from take-off to landing"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
