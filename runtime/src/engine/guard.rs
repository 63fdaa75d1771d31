//! Calls the model so that a panic becomes a fault, in silence: its event may yet be undone.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::time::Instant;

use crate::api::context::Context;
use crate::api::error::{Fault, Result};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::record::Recording;

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
    static LAST_PLACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// Keeps this thread's panics from being printed. Other threads still reach the earlier hook.
pub fn silence_this_thread() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| match IS_QUIET.get() {
            true => LAST_PLACE.set(info.location().map(ToString::to_string)),
            false => earlier(info),
        }));
    });
    IS_QUIET.set(true);
}

/// Runs code that may panic.
#[inline(always)]
pub fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Fault> {
    // Whatever a panic leaves half changed is rolled back, or the run ends.
    panic::catch_unwind(AssertUnwindSafe(code)).map_err(fault_of)
}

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
    let result = panic::catch_unwind(AssertUnwindSafe(|| {
        if cx.recorder.recording.watches_events() {
            return handle_watched(model, state, event, cx);
        }
        model.handle(state, event, cx)
    }));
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

#[cold]
fn fault_of(payload: Box<dyn Any + Send>) -> Fault {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text
        .or(payload.downcast_ref::<&str>().copied())
        .unwrap_or("no message");
    Fault {
        message: format!("panicked: {text}"),
        place: LAST_PLACE.take(),
    }
}
