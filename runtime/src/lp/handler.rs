//! Calls a model's handler, so that an error or a panic becomes the event's failure.

use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use crate::codec::json;
use crate::error::panics::{self, fault_of};
use crate::event::message::EventId;
use crate::model::Model;
use crate::model::context::{Context, Exit};
use crate::model::object::{AT_REST, Object};
use crate::output::record::Recording;
use crate::output::trace::Effects;

/// Makes the state of the object that `cx` has entered, unless that fails.
#[inline(never)]
pub fn init<M: Model>(model: &M, cx: &mut Context<M>) -> Option<M::State> {
    panics::call(|| model.init(cx))
        .map_err(|fault| cx.fail(fault))
        .ok()
}

/// Runs an event where its object is, with no way back. Its sends are left in `cx`.
#[inline(always)]
pub fn execute<M: Model, Loop>(
    model: &M,
    objects: &mut Vec<Object<M::State>>,
    slot: usize,
    event_id: EventId,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    let object = &mut objects[slot];
    cx.enter(event_id.object, event_id.key, &object.meta);
    if !M::SHARES_STATE {
        handle::<M, Loop>(model, object.state.as_mut().expect(AT_REST), event, cx);
        object.meta = cx.meta();
        return;
    }
    let mut state = object.state.take();
    std::mem::swap(objects, &mut cx.others.objects);
    handle::<M, Loop>(model, state.as_mut().expect(AT_REST), event, cx);
    std::mem::swap(objects, &mut cx.others.objects);
    (objects[slot].state, objects[slot].meta) = (state, cx.meta());
}

/// Runs the event that `cx` has entered. `cx.exit` tells how it went.
#[inline(always)]
pub fn handle<M: Model, Loop>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    if cx.is_instrumented {
        return handle_instrumented(model, state, event, cx);
    }
    call::<M, Loop>(model, state, event, cx);
}

/// The same for long events, whose loop need not have a copy of the handler.
pub fn handle_apart<M: Model>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    match cx.is_instrumented {
        true => handle_instrumented(model, state, event, cx),
        false => handle_bare(model, state, event, cx),
    }
}

/// The same outside an event loop, as in coasting forward. It is not traced, profiled or timed.
#[inline(never)]
pub fn handle_bare<M: Model>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    call::<M, ()>(model, state, event, cx);
}

/// Each `Loop` gets its own `catch_unwind`. A shared one is not inlined, and takes its arguments through memory.
#[inline(always)]
#[expect(clippy::extra_unused_type_parameters)]
fn call<M: Model, Loop>(model: &M, state: &mut M::State, event: &M::Event, cx: &mut Context<M>) {
    if M::SHARES_STATE {
        cx.others.open();
    }
    let result = panic::catch_unwind(AssertUnwindSafe(
        #[inline(always)]
        || model.handle(state, event, cx),
    ));
    if M::SHARES_STATE {
        cx.others.close();
    }
    match result {
        Ok(Ok(())) => {}
        Ok(Err(error)) => cx.fail_in(event, error.fault()),
        Err(payload) => cx.fail_in(event, fault_of(payload)),
    }
}

#[cold]
#[inline(never)]
fn handle_instrumented<M: Model>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    cx: &mut Context<M>,
) {
    if let Some(clock) = &cx.clock {
        clock.start_event();
    }
    let recording = cx.recorder.recording;
    let is_traced = recording.has_trace() && cx.constants.trace.admits(cx.now(), cx.id);
    if is_traced
        && let Err(fault) = panics::call(|| cx.recorder.trace(cx.key, cx.id, json::to_text(event)))
    {
        return cx.fail(fault);
    }
    let started = matches!(recording, Recording::Profile { .. }).then(Instant::now);
    handle_bare(model, state, event, cx);
    if let Some(started) = started {
        cx.recorder.cost(cx.key, cx.id, started.elapsed());
    }
    if is_traced && cx.constants.trace.has_states && matches!(cx.exit, Exit::Done | Exit::Stop) {
        let effects = Effects::new(&*state, &cx.sends);
        if let Err(fault) = panics::call(|| cx.recorder.extend_trace(json::to_text(&effects))) {
            cx.fail(fault);
        }
    }
    if let (Some(clock), Some(probe)) = (&cx.clock, &cx.probe)
        && clock.is_runaway()
    {
        probe.stop_by_force();
    }
}
