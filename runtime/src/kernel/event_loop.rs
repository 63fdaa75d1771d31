//! The loop that a worker's thread runs.
//!
//! A handler runs outside [`Owner::with`], on a state, an event and a context that belong to this
//! thread. So if the thread is abandoned, nothing that it borrowed is ever used or freed by another.
//! Each function gives `None` once that has happened.

use std::rc::Rc;

use peekwarp_alarm::Owner;

use super::optimistic::RunningEvent;
use super::worker::{Burst, Worker};
use crate::lp::handler;
use crate::lp::shard::{AT_REST, Object};
use crate::model::Model;
use crate::model::access::Lender;
use crate::model::context::{Answer, Context, Probe, VirtualClock};
use crate::outcome::Conclusion;

/// Runs a worker to its end.
pub fn run<M: Model>(
    owner: Owner<Worker<M>>,
    model: &M,
    clock: Option<Rc<dyn VirtualClock>>,
) -> Option<Conclusion> {
    let owner = Rc::new(owner);
    let cx = &mut Context::new(model.objects(), Some(owner.clone()), clock);
    if M::SHARES_STATE {
        cx.others.lender = Some(owner.clone());
    }
    owner.with(|worker| worker.resume(cx))?;
    loop {
        match owner.with(|worker| worker.next_burst(cx))? {
            Some(Burst::Logged) => run_logged(&owner, model, cx)?,
            Some(Burst::Unlogged(objects)) => run_unlogged(&owner, model, objects, cx)?,
            None => return owner.with(Worker::conclude),
        }
    }
}

/// The thread borrows one object at a time, so a stuck handler loses only that one.
#[inline(never)]
fn run_logged<M: Model>(owner: &Owner<Worker<M>>, model: &M, cx: &mut Context<M>) -> Option<()> {
    let mut done = None;
    while let Some(RunningEvent { mut object, event }) = owner.with(
        #[inline(always)]
        |worker| worker.step_logged(done.take(), cx),
    )? {
        handler::handle(
            model,
            object.get().state.as_mut().expect(AT_REST),
            &event,
            cx,
        );
        done = Some(object);
    }
    Some(())
}

/// The sequential engine's loop. The thread borrows all objects, since a recovery replaces them all.
#[inline(never)]
fn run_unlogged<M: Model>(
    owner: &Owner<Worker<M>>,
    model: &M,
    mut objects: Vec<Object<M::State>>,
    cx: &mut Context<M>,
) -> Option<()> {
    while let Some((slot, event_id, event)) = owner.with(
        #[inline(always)]
        |worker| worker.step_unlogged(&mut objects, cx),
    )? {
        handler::execute(model, &mut objects, slot, event_id, &event, cx);
    }
    Some(())
}

impl<M: Model> Probe for Owner<Worker<M>> {
    fn ask(&self) -> Answer {
        self.with(Worker::check).unwrap_or(Answer::Doomed)
    }
}

impl<M: Model> Lender<M::State> for Owner<Worker<M>> {
    fn copy(&self, object: u32) -> Option<M::State> {
        self.with(|worker| worker.lend(object))?
    }
}
