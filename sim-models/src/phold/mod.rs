//! PHOLD, the field's usual benchmark: each event schedules one more, a little later.

mod delay;
mod grain;

use peekwarp::topology::Grid;
use peekwarp::{Context, Model, Parameter, Result, Setup};
use serde::{Deserialize, Serialize};

use crate::check;
pub use delay::Delay;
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
    /// The distribution of that part.
    pub delay: Delay,
    /// The microseconds of work in an event.
    pub grain_us: f64,
    /// How that work varies.
    pub grain: Grain,
    /// The share of the objects, from id 0 up, that do that work. The others do none.
    pub hot: f64,
    /// If above 0, the objects form a torus this wide, and remote events go to a neighbour.
    pub columns: u32,
    /// The share of the objects that go to the first worker before the rest are shared out.
    pub imbalance: f64,
}

impl Default for Phold {
    fn default() -> Self {
        Self {
            objects: 1024,
            events: 16,
            remote: 0.25,
            lookahead: 0.1,
            mean: 1.0,
            delay: Delay::Exponential,
            grain_us: 0.0,
            grain: Grain::Fixed,
            hot: 1.0,
            columns: 0,
            imbalance: 0.0,
        }
    }
}

impl Phold {
    fn torus(&self) -> Grid {
        Grid::square(self.columns, self.objects / self.columns).wrapped()
    }

    #[inline]
    fn send_one(&self, cx: &mut Context<Self>) -> Result<()> {
        let to = match cx.rng().uniform() < self.remote {
            false => cx.id(),
            true if self.columns == 0 => cx.rng().below(self.objects),
            true => self.torus().random_neighbour(cx.id(), cx.rng()),
        };
        let delay = self.lookahead + self.delay.draw(self.mean, cx.rng());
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
        if self.grain_us > 0.0 && f64::from(cx.id()) < self.hot * f64::from(self.objects) {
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
        if self.delay == Delay::Poisson {
            check::within("mean", self.mean, 0.0..=delay::MOST_POISSON_MEAN)?;
        }
        check::share("hot", self.hot)?;
        let fits = self.columns == 0 || self.objects.is_multiple_of(self.columns);
        check::that(fits, "columns", self.columns, "0 or a divisor of `objects`")?;
        check::share("imbalance", self.imbalance)?;
        setup.expect_events::<Self>(u64::from(self.objects) * u64::from(self.events))
    }

    fn end(&self) -> Option<f64> {
        Some(1000.0)
    }

    fn place(&self, object: u32, workers: u32) -> Option<u32> {
        let extra = (self.imbalance * f64::from(self.objects)) as u32;
        match object.checked_sub(extra) {
            _ if extra == 0 => (self.columns > 0).then(|| self.torus().place(object, workers)),
            Some(rank) => Some(Grid::square(self.objects - extra, 1).place(rank, workers)),
            None => Some(0),
        }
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
            (
                "delay",
                "",
                "Its law: exponential, uniform, poisson or constant",
            ),
            ("grain_us", "µs", "The work in an event"),
            ("grain", "", "How that work varies: fixed or exponential"),
            ("hot", "", "The share of the objects that do that work"),
            ("columns", "", "The width of a torus of objects; 0 for none"),
            (
                "imbalance",
                "",
                "The first worker's extra share of the objects",
            ),
        ]
        .map(|(name, unit, about)| Parameter::new(name, unit, about))
        .into()
    }
}
