//! An emulated card: a model of the [`Board`], and a [`Processor`] to run the control program.

mod board;
mod framing;
mod native;
mod switch;
#[cfg(test)]
mod tests;
mod window;

use std::time::Duration;

pub use self::board::Board;
pub use self::native::NativeProcessor;
pub(crate) use self::switch::route;
pub use self::window::RegisterWindow;
pub use crate::memory::Memory;
use crate::{Result, Wire};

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

    /// How many reads of ISR each transfer on its board outlasts.
    fn dma_latency(&self) -> u32 {
        0
    }
}

pub(crate) type Clock = Box<dyn Fn() -> Duration + Send>;

/// A board, its processor and its clock.
pub(crate) struct Engine {
    board: Board,
    processor: Box<dyn Processor>,
    clock: Clock,
}

impl Engine {
    pub fn new(mut board: Board, processor: Box<dyn Processor>, clock: Clock) -> Self {
        board.set_latency(processor.dma_latency());
        Self {
            board,
            processor,
            clock,
        }
    }

    /// Runs for a moment, and says whether there is more to do.
    pub fn run(&mut self) -> Result<bool> {
        self.board.advance((self.clock)());
        self.resume()
    }

    /// Like `run`, but no time has passed and the wire is not asked again.
    pub fn resume(&mut self) -> Result<bool> {
        let more = self.processor.run(&mut self.board);
        self.board.flush_wire();
        more
    }

    pub fn wire(&self) -> &dyn Wire {
        self.board.wire()
    }

    pub fn abandon_wire(&mut self) {
        self.board.abandon_wire();
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.board.deadline()
    }
}
