//! A cellular network, after Santoro and Quaglia's paper on event preemptive rollback.
//!
//! Calls arrive in hexagonal cells, each takes a radio channel, and a caller who moves is handed
//! off to the next cell. A call is blocked, or a hand-off dropped, only if no channel is free.

mod radio;

use peekwarp::topology::{Grid, Site, Tiling};
use peekwarp::{Context, CowVec, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::{check, mean};
use radio::Radio;

/// The parameters of the network. Times are in seconds, and exponentially distributed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pcs {
    /// The cells from west to east.
    pub columns: u32,
    /// The cells from north to south.
    pub rows: u32,
    /// An object holds `tile` × `tile` cells.
    pub tile: u32,
    /// The radio channels of a cell.
    pub channels: u32,
    /// The mean time between new calls in a cell.
    pub interarrival: f64,
    /// The mean length of a call.
    pub holding: f64,
    /// The mean time that a fast caller stays in a cell; infinite for one who never moves.
    pub fast_residence: f64,
    /// The same for a slow caller.
    pub slow_residence: f64,
    /// The share of callers who are fast.
    pub fast_share: f64,
    /// Whether the next cell hears of a hand-off when the stay begins, and not only when it ends.
    pub announce: bool,
}

impl Default for Pcs {
    fn default() -> Self {
        Self {
            columns: 20,
            rows: 10,
            tile: 1,
            channels: 100,
            interarrival: 1.6,
            holding: 120.0,
            fast_residence: 180.0,
            slow_residence: 1800.0,
            fast_share: 0.5,
            announce: true,
        }
    }
}

/// One base station.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    /// Its number in the grid.
    id: u32,
    radio: Radio,
    counts: Counts,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Counts {
    calls: u64,
    blocked: u64,
    handoffs: u64,
    dropped: u64,
    completed: u64,
    weak: u64,
    rounds: u64,
    milliwatts: f64,
}

/// What happens in one cell of a tile.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Event {
    index: u32,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Kind {
    Arrival,
    HandOff(Call),
    Departure {
        channel: u32,
    },
    /// A departure that the next cell has yet to hear of. It is no larger than a `HandOff`.
    Unannounced {
        channel: u16,
        next: u32,
        remaining: f64,
        is_fast: bool,
    },
    Completion {
        channel: u32,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Call {
    remaining: f64,
    is_fast: bool,
}

#[derive(Serialize)]
struct Results {
    calls: u64,
    blocked: u64,
    handoffs: u64,
    dropped: u64,
    completed: u64,
    active: u64,
    weak: u64,
    mean_power_mw: f64,
    mean_rounds: f64,
}

impl Pcs {
    fn grid(&self) -> Grid {
        Grid::hexagonal(self.columns, self.rows)
    }

    fn tiling(&self) -> Tiling {
        Tiling::new(self.grid(), self.tile)
    }

    fn await_call(&self, index: u32, cx: &mut Context<Self>) -> Result<()> {
        let (delay, kind) = (cx.rng().exponential(self.interarrival), Kind::Arrival);
        cx.send(cx.id(), delay, Event { index, kind })?;
        Ok(())
    }

    fn hand_off(&self, call: Call, to: u32, delay: f64, cx: &mut Context<Self>) -> Result<()> {
        let (Site { tile, index }, kind) = (self.tiling().locate(to), Kind::HandOff(call));
        cx.send(tile, delay, Event { index, kind })?;
        Ok(())
    }

    /// Gives `call` a channel and schedules the end of its stay. False if no channel is free.
    fn admit(
        &self,
        cell: &mut Cell,
        index: u32,
        call: Call,
        cx: &mut Context<Self>,
    ) -> Result<bool> {
        let Some(channel) = cell.radio.free_channel(self.channels) else {
            return Ok(false);
        };
        let signal = cell.radio.take(channel, cx)?;
        cell.counts.weak += u64::from(signal.is_weak);
        cell.counts.rounds += u64::from(signal.rounds);
        cell.counts.milliwatts += f64::from(signal.milliwatts);

        let residence = if call.is_fast {
            self.fast_residence
        } else {
            self.slow_residence
        };
        let stay = cx.rng().exponential(residence);
        if stay < call.remaining && self.grid().cells() > 1 {
            let next = self.grid().random_neighbour(cell.id, cx.rng());
            let remaining = call.remaining - stay;
            let kind = match self.announce {
                true => Kind::Departure { channel },
                false => Kind::Unannounced {
                    channel: channel as u16,
                    next,
                    remaining,
                    is_fast: call.is_fast,
                },
            };
            cx.send(cx.id(), stay, Event { index, kind })?;
            // Announced now and not on departure, a hand-off seldom arrives in a worker's past.
            if self.announce {
                self.hand_off(Call { remaining, ..call }, next, stay, cx)?;
            }
        } else {
            let kind = Kind::Completion { channel };
            cx.send(cx.id(), call.remaining, Event { index, kind })?;
        }
        Ok(true)
    }
}

impl Model for Pcs {
    /// Saving a tile copies only the cells that events have touched.
    type State = CowVec<Cell>;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.tiling().tiles().cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<CowVec<Cell>> {
        let cells = (0..)
            .zip(self.tiling().cells_of(cx.id()))
            .map(|(index, id)| {
                self.await_call(index, cx)?;
                Ok(Cell {
                    id,
                    radio: Radio::new(self.channels),
                    counts: Counts::default(),
                })
            });
        cells.collect()
    }

    fn handle(
        &self,
        cells: &mut CowVec<Cell>,
        &Event { index, kind }: &Event,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        let cell = &mut cells[index as usize];
        match kind {
            Kind::Arrival => {
                self.await_call(index, cx)?;
                let call = Call {
                    remaining: cx.rng().exponential(self.holding),
                    is_fast: cx.rng().uniform() < self.fast_share,
                };
                cell.counts.calls += 1;
                if !self.admit(cell, index, call, cx)? {
                    cell.counts.blocked += 1;
                }
            }
            Kind::HandOff(call) => {
                cell.counts.handoffs += 1;
                if !self.admit(cell, index, call, cx)? {
                    cell.counts.dropped += 1;
                }
            }
            Kind::Departure { channel } => cell.radio.release(channel),
            Kind::Unannounced {
                channel,
                next,
                remaining,
                is_fast,
            } => {
                cell.radio.release(channel.into());
                self.hand_off(Call { remaining, is_fast }, next, 0.0, cx)?;
            }
            Kind::Completion { channel } => {
                cell.radio.release(channel);
                cell.counts.completed += 1;
            }
        }
        Ok(())
    }

    fn results(&self, tiles: &[CowVec<Cell>]) -> impl Serialize {
        let cells = || tiles.iter().flat_map(CowVec::iter);
        let total = |count: fn(&Counts) -> u64| cells().map(|cell| count(&cell.counts)).sum();
        let admitted = total(|n| n.calls - n.blocked + n.handoffs - n.dropped);
        Results {
            calls: total(|n| n.calls),
            blocked: total(|n| n.blocked),
            handoffs: total(|n| n.handoffs),
            dropped: total(|n| n.dropped),
            completed: total(|n| n.completed),
            active: cells().map(|cell| cell.radio.busy()).sum(),
            weak: total(|n| n.weak),
            mean_power_mw: mean(cells().map(|cell| cell.counts.milliwatts).sum(), admitted),
            mean_rounds: mean(total(|n| n.rounds) as f64, admitted),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let cells = check::grid(self.columns, self.rows)?;
        check::at_least("tile", self.tile, 1)?;
        check::within("channels", self.channels, 1..=radio::MOST_CHANNELS)?;
        check::positive("interarrival", self.interarrival)?;
        check::positive("holding", self.holding)?;
        for (name, time) in [
            ("fast_residence", self.fast_residence),
            ("slow_residence", self.slow_residence),
        ] {
            check::that(time > 0.0, name, time, "above 0")?;
        }
        check::share("fast_share", self.fast_share)?;
        setup
            .expect_bytes(cells * (size_of::<Cell>() as u64 + Radio::heap_bytes(self.channels)))?;
        setup.expect_events::<Self>(cells)
    }

    fn end(&self) -> Option<f64> {
        Some(3600.0)
    }

    fn place(&self, tile: u32, workers: u32) -> Option<u32> {
        Some(self.tiling().tiles().place(tile, workers))
    }

    fn about() -> &'static str {
        "A cellular network with hand-offs and power control"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("columns", "cells", "The width of the hexagonal grid"),
            ("rows", "cells", "Its height"),
            ("tile", "cells", "An object holds tile × tile cells"),
            ("channels", "", "The radio channels of a cell"),
            (
                "interarrival",
                "s",
                "The mean time between new calls in a cell",
            ),
            ("holding", "s", "The mean length of a call"),
            ("fast_residence", "s", "A fast caller's mean stay in a cell"),
            ("slow_residence", "s", "A slow caller's mean stay in a cell"),
            ("fast_share", "", "The share of callers who are fast"),
            (
                "announce",
                "",
                "Whether the next cell hears of a hand-off ahead of time",
            ),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
