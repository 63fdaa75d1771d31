//! The loop that a worker's thread runs.

use super::history::Turn;
use super::worker::{Burst, Conclusion, Worker};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::engine::guard;
use crate::engine::shard::Object;

/// What has a worker, and lets its thread at it between handlers.
pub trait Host<M: Model> {
    /// `None` if the worker has moved to another thread.
    fn with<T>(&self, act: impl FnOnce(&mut Worker<M>) -> T) -> Option<T>;

    /// A handler is about to run. A virtual clock must be told.
    fn start_event(&self, _is_logged: bool) {}
}

/// Runs a worker to its end. `None` if it has moved to another thread.
///
/// A handler runs outside [`Host::with`], on a state, an event and a context that belong to this
/// thread. So if it is left behind, nothing that it borrowed is ever used or freed by another.
pub fn drive<M: Model>(
    host: &impl Host<M>,
    model: &M,
    mut cx: Context<M>,
) -> Option<Conclusion<M>> {
    let cx = &mut cx;
    host.with(|worker| worker.resume(cx))?;
    loop {
        match host.with(|worker| worker.next_burst(cx))? {
            Some(Burst::Logged) => run_logged(host, model, cx)?,
            Some(Burst::Unlogged(objects)) => run_unlogged(host, model, objects, cx)?,
            None => return host.with(Worker::conclude),
        }
    }
}

/// The thread borrows one object at a time, so a stuck handler loses only that one.
#[inline(never)]
fn run_logged<M: Model>(host: &impl Host<M>, model: &M, cx: &mut Context<M>) -> Option<()> {
    let mut done = None;
    while let Some(Turn { mut object, event }) = host.with(
        #[inline(always)]
        |worker| worker.step_logged(done.take(), cx),
    )? {
        host.start_event(true);
        let state = object
            .get()
            .state
            .as_mut()
            .expect("every object has been made");
        guard::handle(model, state, &event, cx);
        done = Some(object);
    }
    Some(())
}

/// The sequential engine's loop. The thread borrows all objects, since a recovery replaces them all.
#[inline(never)]
fn run_unlogged<M: Model>(
    host: &impl Host<M>,
    model: &M,
    mut objects: Vec<Object<M::State>>,
    cx: &mut Context<M>,
) -> Option<()> {
    while let Some((slot, mark, event)) = host.with(
        #[inline(always)]
        |worker| worker.step_unlogged(&mut objects, cx),
    )? {
        host.start_event(false);
        objects[slot].execute(model, mark, &event, cx);
    }
    Some(())
}
