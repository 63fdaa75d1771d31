//! The loop that a worker's thread runs.
//!
//! A handler runs outside [`Owner::with`], on a state, an event and a context that belong to this
//! thread. So if the thread is abandoned, nothing that it borrowed is ever used or freed by another.
//! Each function gives `None` once that has happened.

use std::panic;
use std::rc::Rc;

use peekwarp_alarm::Owner;

use super::optimistic::{RunningEvent, TakenEvent};
use super::runner::Runner;
use super::unlogged::UnloggedBurst;
use super::worker::Burst;
use crate::lp::handler;
use crate::lp::shard::AT_REST;
use crate::model::Model;
use crate::model::access::Lender;
use crate::model::context::{Answer, Context, Probe, VirtualClock};
use crate::outcome::Conclusion;

/// With this a thread leaves its loop when a schedule stops its event by force.
pub struct Abandoned;

/// Runs a worker to its end.
pub fn run<M: Model>(
    owner: Rc<Owner<Runner<M>>>,
    model: &M,
    clock: Option<Rc<dyn VirtualClock>>,
) -> Option<Conclusion> {
    let cx = &mut Context::new(model.objects(), Some(owner.clone()), clock);
    if M::SHARES_STATE {
        cx.others.lender = Some(owner.clone());
    }
    owner.with(|runner| runner.resume(cx))?;
    loop {
        match owner.with(|runner| runner.next_burst(cx))? {
            Some(Burst::Logged) => run_logged(&owner, model, cx)?,
            Some(Burst::Unlogged(burst)) => run_unlogged(&owner, model, burst, cx)?,
            Some(Burst::Shared) => run_shared(&owner, model, cx)?,
            None => return owner.with(Runner::conclude),
        }
    }
}

/// The thread borrows one object at a time, so a stuck handler loses only that one.
#[inline(never)]
fn run_logged<M: Model>(owner: &Owner<Runner<M>>, model: &M, cx: &mut Context<M>) -> Option<()> {
    let mut done = None;
    while let Some(next) = owner.with(
        #[inline(always)]
        |runner| runner.worker().step_logged(done.take(), cx),
    ) {
        let Some(RunningEvent { mut object, event }) = next else {
            return Some(());
        };
        handler::handle::<M, Runner<M>>(
            model,
            object.get().state.as_mut().expect(AT_REST),
            &event,
            cx,
        );
        done = Some(object);
    }
    // The worker has given this object up, so nobody else would free its state.
    done?.get().state = None;
    None
}

/// The sequential engine's loop. The worker is entered only for an event's records, and between two blocks.
#[inline(never)]
fn run_unlogged<M: Model>(
    owner: &Owner<Runner<M>>,
    model: &M,
    mut burst: UnloggedBurst<M>,
    cx: &mut Context<M>,
) -> Option<()> {
    let conclude = &mut |cx: &mut Context<M>| {
        owner.with(|runner| runner.worker().conclude_unlogged(cx)) == Some(true)
    };
    loop {
        burst.run(model, conclude, cx);
        match owner.with(|runner| runner.worker().step_unlogged(burst, cx))? {
            Some(next) => burst = next,
            None => return Some(()),
        }
    }
}

/// The thread has only a copy of a state, so a stuck handler loses nothing.
#[inline(never)]
fn run_shared<M: Model>(owner: &Owner<Runner<M>>, model: &M, cx: &mut Context<M>) -> Option<()> {
    let mut done = None;
    while let Some(TakenEvent { mut state, event }) =
        owner.with(|runner| runner.step_shared(done.take(), cx))?
    {
        handler::handle_apart(model, &mut state, &event, cx);
        done = Some(state);
    }
    Some(())
}

impl<M: Model> Probe for Owner<Runner<M>> {
    fn ask(&self) -> Answer {
        self.with(|runner| runner.watcher().check())
            .unwrap_or(Answer::Doomed)
    }

    fn stop_by_force(&self) {
        let stop = |runner: &mut Runner<M>| {
            let watcher = runner.watcher();
            watcher.is_overdue(true).then(|| watcher.abandon())
        };
        if self.with(stop).flatten().is_some() {
            panic::resume_unwind(Box::new(Abandoned));
        }
    }
}

impl<M: Model> Lender<M::State> for Owner<Runner<M>> {
    fn copy(&self, object: u32) -> Option<M::State> {
        self.with(|runner| runner.watcher().lend(object))?
    }
}
