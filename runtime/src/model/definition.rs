//! The trait that a simulation model implements.

use std::any::type_name;
use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::context::Context;
use super::sample::Sample;
use super::setup::Setup;
use super::span::Span;
use crate::error::Result;

/// A simulation: a fixed number of objects, each with a state, that send each other events.
///
/// The value itself holds the parameters. A handler may run many times for one event, so whatever it
/// changes must be in its `state`, and whatever it reports must go through [`Context::emit`].
///
/// ```
/// use peekwarp::{Context, Ended, Model, Result, Simulation};
///
/// /// Two players return a ball until one misses.
/// struct Rally { skill: f64 }
///
/// impl Model for Rally {
///     type State = u32; // a player's hits
///     type Event = ();
///
///     fn objects(&self) -> u32 { 2 }
///
///     fn init(&self, cx: &mut Context<Self>) -> Result<u32> {
///         if cx.id() == 0 {
///             cx.send(1, 1.0, ())?;
///         }
///         Ok(0)
///     }
///
///     fn handle(&self, hits: &mut u32, _ball: &(), cx: &mut Context<Self>) -> Result<()> {
///         if cx.rng().uniform() < self.skill {
///             *hits += 1;
///             cx.send(1 - cx.id(), 1.0, ())?;
///         }
///         Ok(())
///     }
///
///     fn results(&self, hits: &[u32]) -> impl serde::Serialize { hits[0] + hits[1] }
/// }
///
/// let outcome = Simulation::new(Rally { skill: 0.9 }).run()?;
/// assert_eq!(outcome.ended(), Ended::NoEvents);
/// assert_eq!(outcome.results(), outcome.stats().committed - 1);
/// # Ok::<(), peekwarp::RunError>(())
/// ```
pub trait Model: Sized + Send + Sync + 'static {
    /// What one object remembers. It is saved by `Clone`.
    type State: Clone + Send + Serialize + DeserializeOwned + 'static;

    /// What objects send each other.
    type Event: Clone + Send + Serialize + DeserializeOwned + 'static;

    /// Whether a handler may [`read`](Context::read) and [`write`](Context::write) other objects' states.
    const SHARES_STATE: bool = false;

    /// The number of objects. Their ids count from 0.
    fn objects(&self) -> u32;

    /// Makes the state of object `cx.id()` and sends its first events, at the
    /// [`start_time`](Self::start_time).
    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State>;

    /// Runs one event on one object.
    fn handle(
        &self,
        state: &mut Self::State,
        event: &Self::Event,
        cx: &mut Context<Self>,
    ) -> Result<()>;

    /// Among the events of one time, those of a lower number run first. One that is sent with no delay
    /// has at least the number of its cause.
    #[inline]
    fn priority(_event: &Self::Event) -> u8 {
        0
    }

    /// Checks the parameters and reads files, once on each node, before anything else.
    /// Its error is reported as bad input.
    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        Ok(())
    }

    /// The time at which a run starts: that of `init`, and of the first sample.
    fn start_time(&self) -> f64 {
        0.0
    }

    /// The time at which a run ends unless it is given another.
    fn end(&self) -> Option<f64> {
        None
    }

    /// The time before which statistics leave everything out, unless the run is given another.
    fn warm_up_time(&self) -> f64 {
        0.0
    }

    /// Sums up a run from the final states, in order of id. A cluster gathers them on node 0 for
    /// this, and gathers nothing for a model without it.
    fn results(&self, _states: &[Self::State]) -> impl Serialize {
        NoResults
    }

    /// Takes the place of [`results`](Self::results) in a model that needs to know when the run ended.
    fn results_over(&self, states: &[Self::State], _span: Span) -> impl Serialize {
        self.results(states)
    }

    /// Lets each object emit and [`publish`](Context::publish) at the end of the run, in order of id. It
    /// may not send.
    fn finish(&self, _state: &Self::State, _cx: &mut Context<Self>) -> Result<()> {
        Ok(())
    }

    /// The simulated time between two calls of [`sample`](Self::sample).
    fn sample_every(&self) -> Option<f64> {
        None
    }

    /// Looks at all states at the start and after each [`sample_every`](Self::sample_every),
    /// up to and including the end. A sample at time T sees exactly the events before T. Once no
    /// event is left, the next sample is the last.
    fn sample(&self, _states: &[Self::State], _cx: &mut Sample) -> Result<()> {
        Ok(())
    }

    /// The worker, below `workers`, that should run `object`; `None` for blocks of consecutive ids.
    /// Placement changes the speed of a run and never its results.
    fn place(&self, _object: u32, _workers: u32) -> Option<u32> {
        None
    }

    /// The name by which scenario files and messages know the model.
    fn name() -> String {
        let path = type_name::<Self>().split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or(path).to_lowercase()
    }

    /// The name of this very model, where one type stands for many, as for all those of another language.
    fn own_name(&self) -> String {
        Self::name()
    }

    /// Whether a cluster gathers the final states. By default it does if the type has its own
    /// [`results`](Self::results), which otherwise gets no states there.
    fn needs_final_states(&self) -> bool {
        has_results::<Self>()
    }

    /// One line on what the model simulates.
    fn about() -> &'static str {
        ""
    }

    /// The units and meanings of the parameters, for listings.
    fn parameters() -> Vec<Parameter> {
        Vec::new()
    }

    /// A checksum for each part of the model on which the meaning of its saved states depends, by a name such as
    /// "the process `patient`". A snapshot that has another checksum for a name is refused, with that name.
    fn revisions() -> BTreeMap<String, u32> {
        BTreeMap::new()
    }
}

/// Describes one field of a model to its users.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// The field's name, as serde spells it.
    pub name: &'static str,
    /// Its unit, or `""`.
    pub unit: &'static str,
    /// What it means.
    pub about: &'static str,
    pub(crate) takes_other_keys: bool,
}

impl Parameter {
    /// Describes the field `name`.
    pub const fn new(name: &'static str, unit: &'static str, about: &'static str) -> Self {
        Self {
            name,
            unit,
            about,
            takes_other_keys: false,
        }
    }

    /// Marks a map from text to text. A dotted key that begins with no parameter, as in `--set Nurse.servers=4`,
    /// then sets its entry `Nurse.servers`.
    #[must_use]
    pub const fn taking_other_keys(self) -> Self {
        Self {
            takes_other_keys: true,
            ..self
        }
    }
}

#[derive(Serialize)]
struct NoResults;

/// Whether `M` has its own `results`, found without calling it: it may need every state.
fn has_results<M: Model>() -> bool {
    fn returns<'a, M: Model, R>(_: impl Fn(&'a M, &'a [M::State], Span) -> R) -> &'static str {
        type_name::<R>()
    }
    returns(M::results_over) != type_name::<NoResults>()
}
