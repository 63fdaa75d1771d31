//! Cars that cross a torus of intersections, each to its own destination, as in the WARPED2 models.
//!
//! At each intersection a car arrives, selects a road that brings it closer, and departs. If those
//! roads are full, it is sent back the way it came.

use peekwarp::topology::Grid;
use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::{check, mean};

/// The parameters of the roads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    /// The intersections from west to east.
    pub columns: u32,
    /// The intersections from north to south.
    pub rows: u32,
    /// The cars that start at each intersection.
    pub cars: u32,
    /// The mean of the exponential time between two events of a car.
    pub interval: f64,
    /// A road is full once this many cars wait to leave by it.
    pub capacity: u32,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            columns: 100,
            rows: 100,
            cars: 25,
            interval: 400.0,
            capacity: 5,
        }
    }
}

/// What one intersection counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Intersection {
    /// The cars that have come in by each road, and are yet to select.
    incoming: [u32; 4],
    /// The cars that wait to leave by each road.
    outgoing: [u32; 4],
    arrivals: u64,
    departures: u64,
    turned_back: u64,
    finished: u64,
    total_trip_time: f64,
}

/// One step of one car.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Event {
    step: Step,
    /// The road by which it came in, or on departure the one by which it leaves.
    road: Road,
    destination: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Step {
    Arrival,
    Selection,
    Departure,
}

/// In the order of [`Grid::neighbours`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Road {
    East,
    South,
    West,
    North,
}

impl Road {
    const ALL: [Self; 4] = [Self::East, Self::South, Self::West, Self::North];

    fn opposite(self) -> Self {
        Self::ALL[(self as usize + 2) % 4]
    }

    /// This road or its opposite, whichever is the shorter way round a ring, if there is any to go.
    fn toward(self, from: u32, to: u32, ring: u32) -> Option<Self> {
        let is_ahead = (to > from) == (from.abs_diff(to) <= ring / 2);
        (from != to).then_some(if is_ahead { self } else { self.opposite() })
    }
}

#[derive(Serialize)]
struct Results {
    finished: u64,
    waiting: u64,
    driving: u64,
    departures: u64,
    turned_back: u64,
    mean_trip_time: f64,
}

impl Traffic {
    fn grid(&self) -> Grid {
        Grid::square(self.columns, self.rows).wrapped()
    }

    fn schedule(&self, to: u32, event: Event, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(self.interval);
        cx.send(to, delay, event)?;
        Ok(())
    }

    /// A road with room that leads closer to `destination`.
    fn select(
        &self,
        here: &Intersection,
        destination: u32,
        cx: &mut Context<Self>,
    ) -> Option<Road> {
        let (column, row) = self.grid().position(cx.id());
        let (goal_column, goal_row) = self.grid().position(destination);
        let mut roads = [
            Road::East.toward(column, goal_column, self.columns),
            Road::South.toward(row, goal_row, self.rows),
        ];
        roads.swap(0, cx.rng().below(2) as usize);
        let has_room = |road: &Road| here.outgoing[*road as usize] < self.capacity;
        roads.into_iter().flatten().find(has_room)
    }
}

impl Model for Traffic {
    type State = Intersection;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.grid().cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Intersection> {
        for _ in 0..self.cars {
            let car = Event {
                step: Step::Arrival,
                road: Road::ALL[cx.rng().below(4) as usize],
                destination: cx.rng().below(self.objects()),
            };
            self.schedule(cx.id(), car, cx)?;
        }
        Ok(Intersection::default())
    }

    fn handle(&self, here: &mut Intersection, car: &Event, cx: &mut Context<Self>) -> Result<()> {
        let (to, step, road) = match car.step {
            Step::Arrival if car.destination == cx.id() => {
                here.arrivals += 1;
                here.finished += 1;
                here.total_trip_time += cx.now();
                return Ok(());
            }
            Step::Arrival => {
                here.arrivals += 1;
                here.incoming[car.road as usize] += 1;
                (cx.id(), Step::Selection, car.road)
            }
            Step::Selection => {
                let onward = self.select(here, car.destination, cx);
                let road = onward.unwrap_or(car.road);
                here.turned_back += u64::from(onward.is_none());
                here.incoming[car.road as usize] -= 1;
                here.outgoing[road as usize] += 1;
                (cx.id(), Step::Departure, road)
            }
            Step::Departure => {
                here.outgoing[car.road as usize] -= 1;
                here.departures += 1;
                let next = self.grid().neighbours(cx.id())[car.road as usize];
                (next, Step::Arrival, car.road.opposite())
            }
        };
        self.schedule(to, Event { step, road, ..*car }, cx)
    }

    fn results(&self, all: &[Intersection]) -> impl Serialize {
        let total = |count: fn(&Intersection) -> u64| all.iter().map(count).sum();
        let (finished, departures) = (total(|n| n.finished), total(|n| n.departures));
        Results {
            finished,
            waiting: total(|n| {
                n.incoming
                    .iter()
                    .chain(&n.outgoing)
                    .map(|cars| u64::from(*cars))
                    .sum()
            }),
            driving: all.len() as u64 * u64::from(self.cars) + departures - total(|n| n.arrivals),
            departures,
            turned_back: total(|n| n.turned_back),
            mean_trip_time: mean(all.iter().map(|n| n.total_trip_time).sum(), finished),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let intersections = check::grid(self.columns, self.rows)?;
        check::positive("interval", self.interval)?;
        check::at_least("capacity", self.capacity, 1)?;
        setup.expect_events::<Self>(intersections * u64::from(self.cars))
    }

    fn end(&self) -> Option<f64> {
        Some(25_000.0)
    }

    fn place(&self, intersection: u32, workers: u32) -> Option<u32> {
        Some(self.grid().place(intersection, workers))
    }

    fn about() -> &'static str {
        "Cars that cross a grid of intersections, each to its own destination"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("columns", "intersections", "The width of the torus"),
            ("rows", "intersections", "Its height"),
            ("cars", "", "The cars that start at each intersection"),
            ("interval", "", "The mean time between two events of a car"),
            ("capacity", "cars", "The queue at which a road is full"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
