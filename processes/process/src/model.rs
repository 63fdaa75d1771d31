//! A model with processes, and what makes it a model for the runtime.

use std::any::type_name;
use std::collections::BTreeMap;

use peekwarp::toolkit::{Span, Timer};
use peekwarp::{Context, Error, Model, Parameter, Result, Sample, Setup};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::event::Kind;
use crate::frame::Definition;
use crate::{Data, Env, Event, Object, scheduler, statistics};

/// A model whose objects have processes. Each item means what it does in [`Model`], unless it says otherwise.
pub trait ProcessModel: Sized + Send + Sync + 'static {
    /// What an object's processes and its handler share, as `env.state`.
    type State: Clone + Send + Serialize + DeserializeOwned + 'static;

    /// What is [sent](Env::send) to an object's handler, or [told](Env::tell) to a process.
    type Event: Data;

    /// See [`Model::SHARES_STATE`].
    const SHARES_STATE: bool = false;

    /// The number of objects. The default is one, which cannot run in parallel.
    fn objects(&self) -> u32 {
        1
    }

    /// Makes an object's state, [adds](Env::add) its resources and [spawns](Env::spawn) its first processes.
    /// They start once it has returned.
    fn init(&self, env: &mut Env<Self, ()>) -> Result<Self::State>;

    /// Runs an event that was [sent](Env::send) to the object.
    fn handle(&self, _event: &Self::Event, _env: &mut Env<Self>) -> Result<()> {
        Err(Error::new(
            "an event was sent to an object, and the model has no `handle`",
        ))
    }

    /// Runs the timer of a [`Resource`](peekwarp::toolkit::Resource) that is kept in the state, for handlers.
    fn handle_timer(&self, _timer: Timer, _env: &mut Env<Self>) -> Result<()> {
        Err(Error::new(
            "a resource has set a timer, and the model has no `handle_timer`",
        ))
    }

    /// See [`Model::priority`]. The end of a [`hold`](crate::hold) has priority 0.
    fn priority(_event: &Self::Event) -> u8 {
        0
    }

    /// See [`Model::prepare`].
    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        Ok(())
    }

    /// See [`Model::start_time`].
    fn start_time(&self) -> f64 {
        0.0
    }

    /// See [`Model::end`].
    fn end(&self) -> Option<f64> {
        None
    }

    /// See [`Model::warm_up_time`].
    fn warm_up_time(&self) -> f64 {
        0.0
    }

    /// Sums up a run. The default has the total of each [count](Env::count) and the mean of each [tally](Env::tally).
    fn results(&self, objects: &[Object<Self>]) -> impl Serialize {
        statistics::headlines(&mut objects.iter().map(|object| &object.shared.statistics))
    }

    /// See [`Model::results_over`].
    fn results_over(&self, objects: &[Object<Self>], _span: Span) -> impl Serialize {
        self.results(objects)
    }

    /// See [`Model::finish`]. Counts, tallies and what was [added](Env::add) are published without it.
    fn finish(&self, _state: &Self::State, _cx: &mut Context<Processes<Self>>) -> Result<()> {
        Ok(())
    }

    /// See [`Model::sample_every`].
    fn sample_every(&self) -> Option<f64> {
        None
    }

    /// See [`Model::sample`].
    fn sample(&self, _objects: &[Object<Self>], _cx: &mut Sample) -> Result<()> {
        Ok(())
    }

    /// See [`Model::place`].
    fn place(&self, _object: u32, _workers: u32) -> Option<u32> {
        None
    }

    /// See [`Model::name`].
    fn name() -> String {
        let path = type_name::<Self>().split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or(path).to_lowercase()
    }

    /// See [`Model::about`].
    fn about() -> &'static str {
        ""
    }

    /// See [`Model::parameters`].
    fn parameters() -> Vec<Parameter> {
        Vec::new()
    }
}

/// Makes a [`Model`] of a [`ProcessModel`], for a `Simulation` or the command line. Its parameters are that model's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Processes<M>(pub M);

impl<M: ProcessModel> Model for Processes<M> {
    type State = Object<M>;
    type Event = Event<M>;

    const SHARES_STATE: bool = M::SHARES_STATE;

    fn objects(&self) -> u32 {
        self.0.objects()
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Object<M>> {
        scheduler::init(&self.0, cx)
    }

    #[inline(always)]
    fn handle(
        &self,
        object: &mut Object<M>,
        event: &Event<M>,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        scheduler::handle(&self.0, object, event, cx)
    }

    #[inline(always)]
    fn priority(event: &Event<M>) -> u8 {
        match &event.0 {
            Kind::Handle(event) => M::priority(event),
            Kind::Tell(letter) => M::priority(&letter.message),
            _ => 0,
        }
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        Definition::<M>::check_names()?;
        self.0.prepare(setup)
    }

    fn start_time(&self) -> f64 {
        self.0.start_time()
    }

    fn end(&self) -> Option<f64> {
        self.0.end()
    }

    fn warm_up_time(&self) -> f64 {
        self.0.warm_up_time()
    }

    fn results(&self, objects: &[Object<M>]) -> impl Serialize {
        self.0.results(objects)
    }

    fn results_over(&self, objects: &[Object<M>], span: Span) -> impl Serialize {
        self.0.results_over(objects, span)
    }

    fn finish(&self, object: &Object<M>, cx: &mut Context<Self>) -> Result<()> {
        object.shared.statistics.publish(cx)?;
        object.shared.facilities.publish(cx)?;
        self.0.finish(&object.state, cx)
    }

    fn sample_every(&self) -> Option<f64> {
        self.0.sample_every()
    }

    fn sample(&self, objects: &[Object<M>], cx: &mut Sample) -> Result<()> {
        self.0.sample(objects, cx)
    }

    fn place(&self, object: u32, workers: u32) -> Option<u32> {
        self.0.place(object, workers)
    }

    fn name() -> String {
        M::name()
    }

    fn about() -> &'static str {
        M::about()
    }

    fn parameters() -> Vec<Parameter> {
        M::parameters()
    }

    fn revisions() -> BTreeMap<String, u32> {
        Definition::<M>::revisions()
    }
}
