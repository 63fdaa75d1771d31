//! An emulated card: a model of the [`Board`], and a [`Processor`] to run the control program.

mod board;
mod native;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use self::board::Board;
pub use self::native::NativeProcessor;
use crate::card::Card;
use crate::error::Attempt;
pub use crate::memory::Memory;
use crate::plan::Plan;
use crate::{Counters, Link, Options, Port, Result};

/// What runs the control program on a [`Board`].
pub trait Processor: Send {
    /// Runs until the program is idle, or for a short while. Says whether it has more to do.
    ///
    /// At the first call the configuration is in card memory, and the program's own space is zero.
    fn run(&mut self, board: &mut Board) -> Result<bool>;

    /// The size of its board's memory, unless the options give one. By default it fits the ports.
    fn card_memory(&self) -> Option<u32> {
        None
    }
}

type Clock = Box<dyn Fn() -> Duration + Send>;

/// A board, its processor and its clock.
pub(crate) struct Engine {
    board: Board,
    processor: Box<dyn Processor>,
    clock: Clock,
}

impl Engine {
    /// Runs for a moment, and says whether there is more to do.
    pub fn run(&mut self) -> Result<bool> {
        self.board.advance((self.clock)());
        self.resume()
    }

    /// Like `run`, but no time has passed and the wire is not asked again.
    pub fn resume(&mut self) -> Result<bool> {
        self.processor.run(&mut self.board)
    }

    pub fn describe(&self, node: u32) -> Option<String> {
        self.board.describe(node)
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.board.deadline()
    }
}

/// Builds an emulated card on `link`.
pub(crate) fn card(link: Link, options: &Options, clock: Clock, threaded: bool) -> Result<Card> {
    let (rank, nodes) = (link.rank(), link.nodes());
    let plug = link.plug()?;
    let mut options = options.clone();
    options.card_memory = options.card_memory.or(plug.processor.card_memory());
    let plan = Plan::new(rank, nodes, &options)?;
    let sram = Memory::unnamed_file(plan.card_bytes as usize).or_cannot("map card memory")?;
    let queues = Memory::anonymous(plan.host_bytes() as usize).or_cannot("map receive queues")?;
    plan.configure(&sram, 0, |to| board::route(plan.rank, to));
    let engine = Engine {
        board: Board::new(sram.clone(), queues.clone(), 0, plan.rank, plug.wire),
        processor: plug.processor,
        clock,
    };
    Ok(Card::new(
        plan,
        sram,
        queues,
        Some(engine),
        threaded.then_some(plug.bell),
    ))
}

/// An emulated card with no thread and no clock of its own, which behaves the same every time.
///
/// It neither joins the other nodes nor sends heartbeats. Its ports drive it when they poll. The
/// owner calls [`step`](Self::step) when a packet reaches its wire, and at its
/// [`deadline`](Self::deadline).
pub struct SteppedCard(Arc<Card>);

impl SteppedCard {
    /// Builds a card on `link` that reads the time from `clock`.
    pub fn new(
        link: Link,
        options: &Options,
        clock: impl Fn() -> Duration + Send + 'static,
    ) -> Result<(Self, Vec<Port>)> {
        let card = Arc::new(card(link, options, Box::new(clock), false)?);
        let ports = Port::all(&card);
        let card = Self(card);
        card.step()?;
        Ok((card, ports))
    }

    /// Runs the card until it is idle.
    pub fn step(&self) -> Result<()> {
        while self.0.wait_and_drive() {}
        self.0.read_reports();
        self.0.health()
    }

    /// When the card next needs a step, if no packet comes. Any call on a port may change it.
    pub fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }

    /// What the card has done so far.
    pub fn counters(&self) -> Counters {
        self.0.counters()
    }
}

impl fmt::Debug for SteppedCard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("SteppedCard")
            .field(&self.0.plan.rank)
            .finish()
    }
}
