//! The Ising model of a magnet on a torus, with Metropolis dynamics in continuous time.
//!
//! An object holds a block of sites, and a halo: a copy of the sites around it. A flip on a block's
//! edge reaches its neighbour's halo with no delay, so there is no lookahead at all.

use peekwarp::topology::{Grid, Tiling};
use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;

/// The parameters of the magnet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ising {
    /// The sites on a side of the torus.
    pub size: u32,
    /// An object holds `block` × `block` sites.
    pub block: u32,
    /// In units of the coupling. The critical temperature is about 2.269.
    pub temperature: f64,
    /// The spins at time 0.
    pub start: Start,
}

impl Default for Ising {
    fn default() -> Self {
        Self {
            size: 256,
            block: 16,
            temperature: 2.0,
            start: Start::Random,
        }
    }
}

/// The spins at time 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Start {
    /// Each is up or down with equal chance.
    Random,
    /// All are up.
    Aligned,
}

/// A block of sites. Its own count from 1 in each direction, and the halo lies around them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block {
    width: u32,
    height: u32,
    /// A bit for each site, row by row: 1 if its spin is down.
    spins: Box<[u64]>,
    /// The chance of a flip that raises the energy by 4.
    chance: f64,
    flips: u64,
}

impl Block {
    fn bit(&self, x: u32, y: u32) -> usize {
        (y * (self.width + 2) + x) as usize
    }

    fn spin(&self, x: u32, y: u32) -> i32 {
        let bit = self.bit(x, y);
        1 - 2 * (self.spins[bit / 64] >> (bit % 64) & 1) as i32
    }

    fn toggle(&mut self, x: u32, y: u32) {
        let bit = self.bit(x, y);
        self.spins[bit / 64] ^= 1 << (bit % 64);
    }

    /// What a flip would add to the energy.
    fn cost(&self, x: u32, y: u32) -> i32 {
        let around =
            self.spin(x - 1, y) + self.spin(x + 1, y) + self.spin(x, y - 1) + self.spin(x, y + 1);
        2 * self.spin(x, y) * around
    }

    fn sites(&self) -> impl Iterator<Item = (u32, u32)> + use<> {
        let width = self.width;
        (1..=self.height).flat_map(move |y| (1..=width).map(move |x| (x, y)))
    }
}

/// What happens to a block.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// One of its sites tries to flip.
    Attempt,
    /// The site to the west of this row has flipped.
    West(u32),
    /// The site to the east of this row has flipped.
    East(u32),
    /// The site to the north of this column has flipped.
    North(u32),
    /// The site to the south of this column has flipped.
    South(u32),
}

#[derive(Serialize)]
struct Results {
    magnetization: f64,
    energy: f64,
    flips: u64,
}

impl Ising {
    fn blocks(&self) -> Grid {
        Tiling::new(Grid::square(self.size, self.size), self.block)
            .tiles()
            .wrapped()
    }

    fn await_attempt(&self, block: &Block, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx
            .rng()
            .exponential(1.0 / f64::from(block.width * block.height));
        cx.send(cx.id(), delay, Event::Attempt)?;
        Ok(())
    }

    /// Flips a site, and tells the neighbours that have a copy of it.
    fn flip(&self, block: &mut Block, x: u32, y: u32, cx: &mut Context<Self>) -> Result<()> {
        block.toggle(x, y);
        // Clockwise from the east, as the neighbours are.
        let edges = [
            (x == block.width, Event::West(y)),
            (y == block.height, Event::North(x)),
            (x == 1, Event::East(y)),
            (y == 1, Event::South(x)),
        ];
        for (side, (is_on_edge, news)) in edges.into_iter().enumerate() {
            if is_on_edge {
                cx.send(self.blocks().neighbours(cx.id())[side], 0.0, news)?;
            }
        }
        Ok(())
    }
}

impl Model for Ising {
    type State = Block;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.blocks().cells()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Block> {
        let (column, row) = self.blocks().position(cx.id());
        let [width, height] = [column, row].map(|nth| self.block.min(self.size - nth * self.block));
        let mut block = Block {
            width,
            height,
            spins: vec![0; ((width + 2) * (height + 2)).div_ceil(64) as usize].into(),
            chance: libm::exp(-4.0 / self.temperature),
            flips: 0,
        };
        for (x, y) in block.sites() {
            if self.start == Start::Random && cx.rng().below(2) == 0 {
                self.flip(&mut block, x, y, cx)?;
            }
        }
        self.await_attempt(&block, cx)?;
        Ok(block)
    }

    fn handle(&self, block: &mut Block, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match *event {
            Event::Attempt => {
                let (x, y) = (
                    1 + cx.rng().below(block.width),
                    1 + cx.rng().below(block.height),
                );
                let chance = match block.cost(x, y) {
                    8 => block.chance * block.chance,
                    4 => block.chance,
                    _ => 1.0,
                };
                // Always drawn, so that late news from a neighbour shifts no later draw, and most
                // events that run again send what they sent before.
                let is_accepted = cx.rng().uniform() < chance;
                self.await_attempt(block, cx)?;
                if is_accepted {
                    block.flips += 1;
                    self.flip(block, x, y, cx)?;
                }
            }
            Event::West(y) => block.toggle(0, y),
            Event::East(y) => block.toggle(block.width + 1, y),
            Event::North(x) => block.toggle(x, 0),
            Event::South(x) => block.toggle(x, block.height + 1),
        }
        Ok(())
    }

    fn results(&self, blocks: &[Block]) -> impl Serialize {
        let mean = |of: fn(&Block, u32, u32) -> i32| {
            let each = blocks
                .iter()
                .flat_map(|block| block.sites().map(move |(x, y)| i64::from(of(block, x, y))));
            each.sum::<i64>() as f64 / f64::from(self.size * self.size)
        };
        Results {
            magnetization: mean(Block::spin).abs(),
            energy: -mean(Block::cost) / 4.0,
            flips: blocks.iter().map(|block| block.flips).sum(),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        check::within("size", self.size, 2..=65_000)?;
        check::at_least("block", self.block, 1)?;
        check::positive("temperature", self.temperature)?;
        setup.expect_bytes(u64::from(self.size).pow(2) / 8)?;
        setup.expect_events::<Self>(self.objects().into())
    }

    fn end(&self) -> Option<f64> {
        Some(500.0)
    }

    fn place(&self, block: u32, workers: u32) -> Option<u32> {
        Some(self.blocks().place(block, workers))
    }

    fn about() -> &'static str {
        "A magnet: spins on a torus, each trying one flip in a unit of time"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("size", "sites", "The side of the torus"),
            ("block", "sites", "An object holds block × block sites"),
            ("temperature", "J/k", "The critical one is about 2.269"),
            ("start", "", "The spins at time 0: random or aligned"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
