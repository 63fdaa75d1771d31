//! A model with its type erased, for code that is compiled once for all models.

use std::collections::BTreeMap;

use super::Model;
use super::sample::Sample;
use super::setup::Setup;
use super::span::Span;
use crate::codec::{self, Values, json};
use crate::error::Result;

/// The methods of [`Model`] that no event calls.
pub trait AnyModel: Send + Sync {
    fn name(&self) -> String;
    fn revisions(&self) -> BTreeMap<String, u32>;
    fn objects(&self) -> u32;
    fn shares_state(&self) -> bool;
    fn prepare(&mut self, setup: &mut Setup) -> Result<()>;
    fn start_time(&self) -> f64;
    fn warm_up_time(&self) -> f64;
    fn end(&self) -> Option<f64>;
    fn place(&self, object: u32, workers: u32) -> Option<u32>;
    /// For a model with no `place`, it compiles to nothing.
    fn places_any(&self, workers: u32) -> bool;
    fn sample_every(&self) -> Option<f64>;
    fn sample(&self, states: &dyn Values, cx: &mut Sample) -> Result<()>;
    fn has_results(&self) -> bool;
    /// As JSON.
    fn results(&self, states: &dyn Values, span: Span) -> serde_json::Result<String>;
    /// An empty list of its states.
    fn no_states(&self) -> Box<dyn Values>;
    /// Refuses a state or an event type that could not travel between nodes, and says why.
    fn check_types(&self) -> Result<(), String>;
}

impl<M: Model> AnyModel for M {
    fn name(&self) -> String {
        self.own_name()
    }

    fn revisions(&self) -> BTreeMap<String, u32> {
        <M as Model>::revisions()
    }

    fn objects(&self) -> u32 {
        Model::objects(self)
    }

    fn shares_state(&self) -> bool {
        M::SHARES_STATE
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        Model::prepare(self, setup)
    }

    fn start_time(&self) -> f64 {
        Model::start_time(self)
    }

    fn warm_up_time(&self) -> f64 {
        Model::warm_up_time(self)
    }

    fn end(&self) -> Option<f64> {
        Model::end(self)
    }

    fn place(&self, object: u32, workers: u32) -> Option<u32> {
        Model::place(self, object, workers)
    }

    fn places_any(&self, workers: u32) -> bool {
        (0..Model::objects(self)).any(|object| Model::place(self, object, workers).is_some())
    }

    fn sample_every(&self) -> Option<f64> {
        Model::sample_every(self)
    }

    fn sample(&self, states: &dyn Values, cx: &mut Sample) -> Result<()> {
        Model::sample(self, states.as_slice(), cx)
    }

    fn has_results(&self) -> bool {
        self.needs_final_states()
    }

    fn results(&self, states: &dyn Values, span: Span) -> serde_json::Result<String> {
        json::to_text(&self.results_over(states.as_slice(), span))
    }

    fn no_states(&self) -> Box<dyn Values> {
        Box::new(Vec::<M::State>::new())
    }

    fn check_types(&self) -> Result<(), String> {
        codec::check_types::<M::State, M::Event>()
    }
}
