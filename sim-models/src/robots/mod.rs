//! Robots that explore a region of hexagonal cells, and share their maps when they meet. After Marziale's
//! thesis on groups of logical processes.
//!
//! A move is one event, which writes to the two cells and to the robots that it meets. With `messages`, the
//! same takes a chain of events with no delay.

mod map;
mod messages;

use peekwarp::topology::Grid;
use peekwarp::{Context, Error, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use self::map::{Map, Sighting, Step};
pub use self::messages::Message;
use crate::check;

/// The parameters of the region and its explorers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Robots {
    /// How many there are.
    pub robots: u32,
    /// The region has so many columns of cells, and as many rows.
    pub size: u32,
    /// The chance that an obstacle bars a way out of a cell.
    pub obstacles: f64,
    /// The mean time between two moves of a robot.
    pub move_time: f64,
    /// The mean time after which a cell's obstacles change.
    pub change_time: f64,
    /// A cell that was last seen this long ago is worth another visit.
    pub memory: f64,
    /// Whether objects use messages alone, in place of accesses.
    pub messages: bool,
}

impl Default for Robots {
    fn default() -> Self {
        Self {
            robots: 100,
            size: 30,
            obstacles: 0.1,
            move_time: 1.0,
            change_time: 100.0,
            memory: 200.0,
            messages: false,
        }
    }
}

/// The cells come first, and then the robots.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Object {
    /// A part of the region.
    Cell(Cell),
    /// An explorer.
    Robot(Robot),
}

/// What a cell remembers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    /// A bit for each neighbour that can be reached.
    ways: u8,
    robots: Vec<u32>,
}

/// What a robot remembers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Robot {
    cell: Option<u32>,
    /// Where it has agreed to go, so that robots that have met do not all explore the same cells.
    goal: Option<u32>,
    map: Map,
    moves: u64,
    meetings: u64,
}

/// What happens to a cell or a robot.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// A cell's obstacles change.
    Change,
    /// A robot arrives in this cell.
    Move(u32),
    /// A step of a move, if there are no accesses.
    Message(Message),
}

#[derive(Serialize)]
struct Results {
    moves: u64,
    meetings: u64,
    /// The mean share of the cells that a robot has on its map.
    known: f64,
}

impl Object {
    fn cell(&mut self) -> Result<&mut Cell> {
        match self {
            Self::Cell(cell) => Ok(cell),
            Self::Robot(_) => Err(Error::new("this is no cell")),
        }
    }

    fn robot(&mut self) -> Result<&mut Robot> {
        match self {
            Self::Robot(robot) => Ok(robot),
            Self::Cell(_) => Err(Error::new("this is no robot")),
        }
    }
}

impl Cell {
    /// Gives its ways, and the robots that were there.
    fn admit(&mut self, robot: u32) -> (u8, Vec<u32>) {
        let others = self.robots.clone();
        self.robots.push(robot);
        (self.ways, others)
    }

    fn dismiss(&mut self, robot: u32) {
        self.robots.retain(|present| *present != robot);
    }
}

impl Robot {
    fn arrive(&mut self, cell: u32, ways: u8, now: f64) {
        self.cell = Some(cell);
        self.goal.take_if(|goal| *goal == cell);
        self.moves += 1;
        self.map.note(cell, Sighting::new(now, ways));
    }
}

impl Robots {
    fn count_meeting(&self, robot: &mut Robot, cx: &mut Context<Self>) {
        robot.meetings += 1;
        robot.goal = Some(cx.rng().below(self.grid().cells()));
    }

    fn grid(&self) -> Grid {
        Grid::hexagonal(self.size, self.size)
    }

    fn draw_ways(&self, cx: &mut Context<Self>) -> Result<u8> {
        let delay = cx.rng().exponential(self.change_time);
        cx.send(cx.id(), delay, Event::Change)?;
        Ok((0..6).fold(0, |ways, way| {
            ways | u8::from(cx.rng().uniform() >= self.obstacles) << way
        }))
    }

    fn enter(&self, robot: &mut Robot, cell: u32, cx: &mut Context<Self>) -> Result<()> {
        let id = cx.id();
        if let Some(left) = robot.cell {
            cx.write(left, |left| left.cell().map(|left| left.dismiss(id)))??;
        }
        let (ways, others) = cx.write(cell, |cell| cell.cell().map(|cell| cell.admit(id)))??;
        robot.arrive(cell, ways, cx.now());
        for other in others {
            cx.write(other, |other| {
                other
                    .robot()
                    .map(|other| other.map.exchange(&mut robot.map))
            })??;
            self.count_meeting(robot, cx);
        }
        self.set_out(robot, cell, cx)
    }

    fn set_out(&self, robot: &mut Robot, from: u32, cx: &mut Context<Self>) -> Result<()> {
        let (recent, goal) = (
            Sighting::new((cx.now() - self.memory).max(0.0), 0),
            robot.goal,
        );
        let is_wanted = |cell, seen| match goal {
            Some(goal) => cell == goal || seen == Sighting::default(),
            None => seen < recent,
        };
        let next = match robot.map.way_to(is_wanted, self.grid(), from, cx)? {
            Step::Towards(next) => next,
            Step::Aimless(next) => {
                robot.goal = None;
                next
            }
        };
        let delay = cx.rng().exponential(self.move_time);
        cx.send(cx.id(), delay, Event::Move(next)).map(drop)
    }
}

impl Model for Robots {
    type State = Object;
    type Event = Event;
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        self.grid().cells() + self.robots
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        check::within("robots", self.robots, 0..=1_000_000)?;
        check::within("size", self.size, 1..=10_000)?;
        check::share("obstacles", self.obstacles)?;
        check::positive("move_time", self.move_time)?;
        check::positive("change_time", self.change_time)?;
        check::positive("memory", self.memory)?;
        setup.expect_bytes(
            u64::from(self.robots) * u64::from(self.grid().cells()) * size_of::<Sighting>() as u64,
        )
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Object> {
        let cells = self.grid().cells();
        if cx.id() < cells {
            return Ok(Object::Cell(Cell {
                ways: self.draw_ways(cx)?,
                robots: Vec::new(),
            }));
        }
        let (first, delay) = (cx.rng().below(cells), cx.rng().exponential(self.move_time));
        cx.send(cx.id(), delay, Event::Move(first))?;
        Ok(Object::Robot(Robot {
            cell: None,
            goal: None,
            map: Map::new(cells),
            moves: 0,
            meetings: 0,
        }))
    }

    fn handle(&self, object: &mut Object, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match event {
            Event::Change => object.cell()?.ways = self.draw_ways(cx)?,
            Event::Move(cell) if self.messages => messages::enter(object.robot()?, *cell, cx)?,
            Event::Move(cell) => self.enter(object.robot()?, *cell, cx)?,
            Event::Message(message) => self.handle_message(object, message, cx)?,
        }
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(2000.0)
    }

    fn results(&self, objects: &[Object]) -> impl Serialize {
        let robots = || {
            objects.iter().filter_map(|object| {
                if let Object::Robot(robot) = object {
                    Some(robot)
                } else {
                    None
                }
            })
        };
        Results {
            moves: robots().map(|robot| robot.moves).sum(),
            meetings: robots().map(|robot| robot.meetings).sum(),
            known: crate::mean(
                robots().map(|robot| robot.map.known_share()).sum(),
                self.robots.into(),
            ),
        }
    }

    fn about() -> &'static str {
        "Robots that map a region and share what they know, by touching each other's states"
    }

    fn parameters() -> Vec<Parameter> {
        vec![
            Parameter::new("robots", "", "How many there are"),
            Parameter::new("size", "cells", "The columns of the region, and its rows"),
            Parameter::new(
                "obstacles",
                "",
                "The chance that a way out of a cell is barred",
            ),
            Parameter::new("move_time", "time", "The mean between two moves of a robot"),
            Parameter::new(
                "change_time",
                "time",
                "The mean until a cell's obstacles change",
            ),
            Parameter::new(
                "memory",
                "time",
                "A cell last seen this long ago is worth another visit",
            ),
            Parameter::new("messages", "", "Use messages alone, in place of accesses"),
        ]
    }
}
