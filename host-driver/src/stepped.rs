//! An emulated card for a virtual clock.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::card::Card;
use crate::{Counters, Link, Options, Port, Result};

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
        let card = Arc::new(link.emulate(options, Box::new(clock), false)?);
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
