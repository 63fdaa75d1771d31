//! PHOLD, the field's usual benchmark: each event schedules one more, a little later.

mod grain;

use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;
pub use grain::Grain;

/// The parameters of PHOLD.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Phold {
    /// The number of objects.
    pub objects: u32,
    /// The events that each object starts.
    pub events: u32,
    /// The chance that an event goes to a uniformly drawn object, and not to its sender.
    pub remote: f64,
    /// The fixed part of a delay.
    pub lookahead: f64,
    /// The mean of the random part of a delay.
    pub mean: f64,
    /// The microseconds of work in an event.
    pub grain_us: f64,
    /// How that work varies.
    pub grain: Grain,
}

impl Default for Phold {
    fn default() -> Self {
        Self {
            objects: 1024,
            events: 16,
            remote: 0.25,
            lookahead: 0.1,
            mean: 1.0,
            grain_us: 0.0,
            grain: Grain::Fixed,
        }
    }
}

impl Phold {
    #[inline]
    fn send_one(&self, cx: &mut Context<Self>) -> Result<()> {
        let is_remote = cx.rng().uniform() < self.remote;
        let to = if is_remote {
            cx.rng().below(self.objects)
        } else {
            cx.id()
        };
        let delay = self.lookahead + cx.rng().exponential(self.mean);
        cx.send(to, delay, ())?;
        Ok(())
    }
}

impl Model for Phold {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        (0..self.events).try_for_each(|_| self.send_one(cx))
    }

    #[inline]
    fn handle(&self, _state: &mut (), _event: &(), cx: &mut Context<Self>) -> Result<()> {
        if self.grain_us > 0.0 {
            self.grain.work(self.grain_us, cx)?;
        }
        self.send_one(cx)
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        check::at_least("objects", self.objects, 1)?;
        check::share("remote", self.remote)?;
        check::not_negative("lookahead", self.lookahead)?;
        check::not_negative("mean", self.mean)?;
        let advances = self.lookahead + self.mean > 0.0;
        check::that(
            advances,
            "mean",
            self.mean,
            "above 0 when `lookahead` is 0, or time stands still",
        )?;
        check::within("grain_us", self.grain_us, 0.0..=1e9)?;
        setup.expect_events::<Self>(u64::from(self.objects) * u64::from(self.events));
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(1000.0)
    }

    fn about() -> &'static str {
        "The usual benchmark: each event schedules one more, a little later"
    }

    fn parameters() -> Vec<Parameter> {
        [
            ("objects", "", "The number of objects"),
            ("events", "", "The events that each object starts"),
            (
                "remote",
                "",
                "The chance that an event goes to a uniformly drawn object",
            ),
            ("lookahead", "", "The fixed part of a delay"),
            ("mean", "", "The mean of the random part of a delay"),
            ("grain_us", "µs", "The work in an event"),
            ("grain", "", "How that work varies: fixed or exponential"),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
