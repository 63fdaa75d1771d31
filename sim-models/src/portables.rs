//! A cellular network on a torus that follows every phone, idle or not, as in the WARPED2 models.
//!
//! A phone is nothing but its next event. All times are exponential, so none need be remembered.

use peekwarp::topology::Grid;
use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;

/// The parameters of the network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Portables {
    /// The cells from west to east.
    pub columns: u32,
    /// The cells from north to south.
    pub rows: u32,
    /// The radio channels of a cell.
    pub channels: u32,
    /// The phones that start in each cell.
    pub portables: u32,
    /// The mean time until an idle phone tries a call.
    pub call_interval: f64,
    /// The mean length of a call.
    pub call_duration: f64,
    /// The mean time that a phone stays in a cell; infinite if phones never move.
    pub move_interval: f64,
}

impl Default for Portables {
    fn default() -> Self {
        Self {
            columns: 100,
            rows: 100,
            channels: 15,
            portables: 50,
            call_interval: 200.0,
            call_duration: 50.0,
            move_interval: 100.0,
        }
    }
}

/// What one cell counts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cell {
    portables: u64,
    busy: u32,
    calls: u64,
    blocked: u64,
    handoffs: u64,
    dropped: u64,
}

/// Whether a phone holds a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Phone {
    /// It does not.
    Idle,
    /// It does.
    Calling,
}

/// What a phone does in a cell.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// It tries a call.
    NextCall,
    /// It hangs up.
    Completion,
    /// It leaves.
    MoveOut(Phone),
    /// It enters.
    MoveIn(Phone),
}

#[derive(Serialize)]
struct Results {
    portables: u64,
    active: u64,
    calls: u64,
    blocked: u64,
    handoffs: u64,
    dropped: u64,
}

impl Portables {
    fn grid(&self) -> Grid {
        Grid::square(self.columns, self.rows).wrapped()
    }

    /// Gives a phone a channel if one is free.
    fn connect(&self, cell: &mut Cell) -> Phone {
        if cell.busy == self.channels {
            return Phone::Idle;
        }
        cell.busy += 1;
        Phone::Calling
    }

    /// Schedules whichever comes first: the phone's move, or the start or end of its call.
    fn plan(&self, phone: Phone, cx: &mut Context<Self>) -> Result<()> {
        let (mean, change) = match phone {
            Phone::Idle => (self.call_interval, Event::NextCall),
            Phone::Calling => (self.call_duration, Event::Completion),
        };
        let chance_of_change = 1.0 / (1.0 + mean / self.move_interval);
        let delay = cx.rng().exponential(mean * chance_of_change);
        if cx.rng().uniform() < chance_of_change {
            cx.send(cx.id(), delay, change)?;
        } else {
            let next = self.grid().random_neighbour(cx.id(), cx.rng());
            cx.send(cx.id(), delay, Event::MoveOut(phone))?;
            cx.send(next, delay, Event::MoveIn(phone))?;
        }
        Ok(())
    }
}

impl Model for Portables {
    type State = Cell;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.grid().cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Cell> {
        (0..self.portables).try_for_each(|_| self.plan(Phone::Idle, cx))?;
        Ok(Cell {
            portables: self.portables.into(),
            ..Cell::default()
        })
    }

    fn handle(&self, cell: &mut Cell, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let phone = match *event {
            Event::NextCall => {
                let phone = self.connect(cell);
                cell.calls += 1;
                cell.blocked += u64::from(phone == Phone::Idle);
                phone
            }
            Event::Completion => {
                cell.busy -= 1;
                Phone::Idle
            }
            Event::MoveOut(phone) => {
                cell.portables -= 1;
                cell.busy -= u32::from(phone == Phone::Calling);
                return Ok(());
            }
            Event::MoveIn(Phone::Idle) => {
                cell.portables += 1;
                Phone::Idle
            }
            Event::MoveIn(Phone::Calling) => {
                let phone = self.connect(cell);
                cell.portables += 1;
                cell.handoffs += 1;
                cell.dropped += u64::from(phone == Phone::Idle);
                phone
            }
        };
        self.plan(phone, cx)
    }

    fn results(&self, cells: &[Cell]) -> impl Serialize {
        let total = |count: fn(&Cell) -> u64| cells.iter().map(count).sum();
        Results {
            portables: total(|n| n.portables),
            active: total(|n| n.busy.into()),
            calls: total(|n| n.calls),
            blocked: total(|n| n.blocked),
            handoffs: total(|n| n.handoffs),
            dropped: total(|n| n.dropped),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let cells = check::grid(self.columns, self.rows)?;
        check::at_least("channels", self.channels, 1)?;
        check::positive("call_interval", self.call_interval)?;
        check::positive("call_duration", self.call_duration)?;
        check::that(
            self.move_interval > 0.0,
            "move_interval",
            self.move_interval,
            "above 0",
        )?;
        setup.expect_events::<Self>(cells * u64::from(self.portables))
    }

    fn end(&self) -> Option<f64> {
        Some(500.0)
    }

    fn place(&self, cell: u32, workers: u32) -> Option<u32> {
        Some(self.grid().place(cell, workers))
    }

    fn about() -> &'static str {
        "A cellular network that follows every phone, idle or not"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("columns", "cells", "The width of the torus"),
            ("rows", "cells", "Its height"),
            ("channels", "", "The radio channels of a cell"),
            ("portables", "", "The phones that start in each cell"),
            (
                "call_interval",
                "",
                "The mean time until an idle phone calls",
            ),
            ("call_duration", "", "The mean length of a call"),
            ("move_interval", "", "A phone's mean stay in a cell"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
