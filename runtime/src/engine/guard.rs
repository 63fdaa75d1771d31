//! Calls the model so that an error or a panic becomes a fault.

use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use crate::api::context::Context;
use crate::api::model::Model;
use crate::error::{Fault, Result};
use crate::failure::RunError;
use crate::panics::{catch, fault_of, silence_this_thread};
use crate::record::Recording;

/// Runs the engine's own work. A panic there, as in a `Clone` or a callback, ends the run.
pub fn outside_model<T>(work: impl FnOnce() -> T) -> Result<T, RunError> {
    catch(work).map_err(|fault| {
        let place = fault
            .place
            .map(|place| format!(" ({place})"))
            .unwrap_or_default();
        RunError::System(format!("a worker {}{place}", fault.message))
    })
}

/// Runs a worker thread's whole life.
pub fn life<T>(work: impl FnOnce() -> T) -> Result<T, RunError> {
    silence_this_thread();
    outside_model(work)
}

/// Runs a method of the model.
#[inline(always)]
pub fn call<T>(method: impl FnOnce() -> Result<T>) -> Result<T, Fault> {
    catch(method)?.map_err(|error| error.fault())
}

/// Runs the event that `cx` has entered. `cx.exit` tells how it went.
#[inline(always)]
pub fn handle<M: Model>(model: &M, state: &mut M::State, event: &M::Event, cx: &mut Context<M>) {
    let result = panic::catch_unwind(AssertUnwindSafe(
        #[inline(always)]
        || {
            if cx.recorder.recording.watches_events() {
                return handle_watched(model, state, event, cx);
            }
            model.handle(state, event, cx)
        },
    ));
    match result {
        Ok(Ok(())) => {}
        Ok(Err(error)) => cx.fail(error.fault()),
        Err(payload) => cx.fail(fault_of(payload)),
    }
}

/// Runs an event of a run that is traced or profiled.
#[cold]
#[inline(never)]
fn handle_watched<M: Model>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    cx: &mut Context<M>,
) -> Result<()> {
    let recording = cx.recorder.recording;
    if recording.has_trace() {
        cx.recorder.trace(cx.key, cx.id, event)?;
    }
    let started = matches!(recording, Recording::Profile { .. }).then(Instant::now);
    model.handle(state, event, cx)?;
    started.map_or(Ok(()), |started| {
        cx.recorder.cost(cx.key, cx.id, started.elapsed())
    })
}
