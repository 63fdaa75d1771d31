//! The `Model` that stands for all those in C.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::marker::PhantomData;

use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Serialize, Serializer, ser};

use crate::aligned::Aligned;
use crate::call::Call;
use crate::definition::{Handler, definition};
use crate::event::Event;
use crate::parameters::Values;
use crate::results::Results;
use crate::setup::Preparation;
use crate::state::State;
use crate::{failure, pointers};

pub struct CModel<E> {
    handle: Handler,
    objects: u32,
    /// The struct that C sees. It may point into the two below.
    parameters: Aligned,
    values: Values,
    files: Vec<Aligned>,
    is_prepared: bool,
    event: PhantomData<fn(E)>,
}

impl<E: Event> CModel<E> {
    pub fn new(values: Values) -> Self {
        Self {
            handle: definition().handle,
            objects: definition().objects,
            parameters: values.to_struct(),
            values,
            files: Vec::new(),
            is_prepared: false,
            event: PhantomData,
        }
    }

    #[inline(always)]
    fn call_handle(&self, state: &mut State, event: &E, cx: &mut Context<Self>) -> Result<()> {
        let (parameters, event) = (self.parameters.for_c(), event.bytes());
        // SAFETY: it gets the parameters, a state that nothing else uses, and an event of that size.
        Call::make("handle", cx, &mut state.statistics, |call| unsafe {
            (self.handle)(
                parameters,
                state.bytes.for_c(),
                event.as_ptr().cast(),
                event.len(),
                call,
            )
        })
    }

    #[cold]
    #[inline(never)]
    fn handle_verified(&self, state: &mut State, event: &E, cx: &mut Context<Self>) -> Result<()> {
        pointers::clear_stack();
        let outcome = self.call_handle(state, event, cx);
        refuse_pointers("handle", state).and(outcome)
    }
}

fn refuse_pointers(function: &str, state: &mut State) -> Result<()> {
    const ADVICE: &str = "Keep an index, or give the model `copy`, `free`, `pack` and `unpack`";
    if definition().state_functions.is_some() {
        return Ok(());
    }
    pointers::refuse_in("the state", &state.bytes, ADVICE).map_err(|error| {
        // Else `verify` would report only that two addresses differ.
        state.bytes.fill(0);
        error.at(format_args!("after `{function}`"))
    })
}

impl<E: Event> Model for CModel<E> {
    type State = State;
    type Event = E;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<State> {
        let (mut state, init) = (State::zeros(), definition().init);
        if pointers::is_on() {
            pointers::clear_stack();
        }
        // SAFETY: it gets the parameters and a state of zeros.
        Call::make("init", cx, &mut state.statistics, |call| unsafe {
            init(self.parameters.for_c(), state.bytes.for_c(), call)
        })?;
        if pointers::is_on() {
            refuse_pointers("init", &mut state)?;
        }
        Ok(state)
    }

    #[inline(always)]
    fn handle(&self, state: &mut State, event: &E, cx: &mut Context<Self>) -> Result<()> {
        match pointers::is_on() {
            true => self.handle_verified(state, event, cx),
            false => self.call_handle(state, event, cx),
        }
    }

    #[inline]
    fn priority(event: &E) -> u8 {
        event.priority()
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.is_prepared = true;
        if let Some(prepare) = definition().prepare {
            let mut preparation = Preparation {
                setup,
                objects: &mut self.objects,
                files: &mut self.files,
            };
            // SAFETY: it gets parameters that nothing else uses.
            let status = unsafe { prepare(self.parameters.for_c(), &mut preparation) };
            failure::outcome("prepare", status)?;
        }
        if self.objects == 0 {
            return Err(Error::new(
                "the model has no `objects`, and `prepare` has not called pw_set_objects",
            ));
        }
        setup.expect_bytes(u64::from(self.objects) * definition().state_size as u64)
    }

    fn end(&self) -> Option<f64> {
        definition().end
    }

    fn results(&self, states: &[State]) -> impl Serialize {
        definition().results.map(|results| {
            let states = states.iter().map(|state| state.bytes.for_c().cast_const());
            let (states, mut out): (Vec<_>, _) = (states.collect(), Results::default());
            // SAFETY: it gets the parameters and every object's state.
            unsafe { results(self.parameters.for_c(), states.as_ptr(), &mut out) };
            Summary(failure::outcome("results", 0).map(|()| out))
        })
    }

    fn needs_final_states(&self) -> bool {
        definition().results.is_some()
    }

    fn finish(&self, state: &State, cx: &mut Context<Self>) -> Result<()> {
        let mut statistics = state.statistics.clone();
        if let Some(finish) = definition().finish {
            // SAFETY: it gets the parameters and a state, and changes neither.
            Call::make("finish", cx, &mut statistics, |call| unsafe {
                finish(self.parameters.for_c(), state.bytes.for_c(), call)
            })?;
        }
        statistics.publish(cx)
    }

    fn own_name(&self) -> String {
        definition().name.clone()
    }

    /// Snapshots hold these names.
    fn revisions() -> BTreeMap<String, u32> {
        let definition = definition();
        let layout = match definition.state_functions {
            None => definition.state_size as u32,
            Some(_) => u32::MAX,
        };
        BTreeMap::from([
            ("the model's `revision`".to_owned(), definition.revision),
            ("the size or the kind of the state".to_owned(), layout),
        ])
    }
}

/// The runtime learns that `results` has failed as it serializes them.
struct Summary(Result<Results>);

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.as_ref().map_err(ser::Error::custom)?.serialize(to)
    }
}

impl<E> Serialize for CModel<E> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.values.serialize(to)
    }
}

impl<E> Drop for CModel<E> {
    fn drop(&mut self) {
        if let Some(release) = definition().release.filter(|_| self.is_prepared) {
            // SAFETY: it gets the parameters once, after their last use.
            unsafe { release(self.parameters.for_c()) };
            failure::warn_of("release");
        }
    }
}
