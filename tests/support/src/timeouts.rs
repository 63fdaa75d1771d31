//! Objects that set timers far ahead, and retract most of them.

use peekwarp::{Context, Handle, Model, Result};
use serde::{Deserialize, Serialize};

const OBJECTS: u32 = 8;
/// No timer is set from this time on, and each is due so long after it was set.
const SPAN: f64 = 4000.0;

/// Which timers stay depends on every event before, so a rollback takes retractions back.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Timeouts {}

/// What happens to an object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// It resets the object's timers, and goes on to another.
    Token,
    /// One was left to run out.
    Timeout,
}

impl Model for Timeouts {
    type State = [Option<Handle>; 4];
    type Event = Event;

    fn objects(&self) -> u32 {
        OBJECTS
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        cx.send(cx.id(), 1.0, Event::Token)?;
        Ok([None; 4])
    }

    fn handle(
        &self,
        timers: &mut Self::State,
        event: &Event,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        if matches!(event, Event::Timeout) || cx.now() >= SPAN {
            return Ok(());
        }
        for timer in timers {
            let next = cx.send(cx.id(), SPAN, Event::Timeout)?;
            if let Some(last) = timer.replace(next).filter(|_| cx.rng().below(8) > 0) {
                cx.retract(last)?;
            }
        }
        let (to, delay) = (cx.rng().below(OBJECTS), 0.1 + cx.rng().exponential(1.0));
        cx.send(to, delay, Event::Token).map(drop)
    }
}
