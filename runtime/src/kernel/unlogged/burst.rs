//! What a thread borrows from its worker to run events with no log. If a handler never returns, all of it is lost,
//! and the run recovers.

use std::sync::Arc;

use crate::control::status::Heartbeat;
use crate::event::order::Key;
use crate::event::queue::PendingSet;
use crate::kernel::conservative::Task;
use crate::kernel::metrics::Sampler;
use crate::lp::event_loop::{EventLoop, Executed, InOrder};
use crate::lp::shard::Object;
use crate::lp::touches::Touches;
use crate::model::Model;
use crate::model::context::Context;

pub struct UnloggedBurst<M: Model> {
    pub events: Events<M>,
    /// So many may run.
    pub most: u32,
    pub executed: Executed,
    pub heartbeat: Arc<Heartbeat>,
    pub sampler: Sampler,
    pub touches: Touches,
}

pub enum Events<M: Model> {
    /// The sequential mode's: the whole shard, up to a limit.
    All {
        objects: Vec<Object<M::State>>,
        pending: Box<PendingSet<M::Event>>,
        limit: Key,
    },
    /// The conservative mode's.
    Block(Box<Task<M>>),
}

impl<M: Model> UnloggedBurst<M> {
    /// `conclude` takes over an event's records and its exit, and says whether to go on.
    pub fn run(
        &mut self,
        model: &M,
        conclude: &mut dyn FnMut(&mut Context<M>) -> bool,
        cx: &mut Context<M>,
    ) {
        let mut goes_on = true;
        // The loop is left after each event that is sampled, so the others pay nothing for that.
        while goes_on && self.executed.events < self.most {
            let before = self.executed.events;
            let event_loop = EventLoop {
                model,
                heartbeat: &self.heartbeat,
                first: 0,
                most: self.most.min(before + self.sampler.countdown()),
                executed: &mut self.executed,
                touches: &mut self.touches,
                conclude: &mut |cx, _| {
                    goes_on = conclude(cx);
                    goes_on
                },
            };
            match &mut self.events {
                Events::All {
                    objects,
                    pending,
                    limit,
                } => {
                    let limit = *limit;
                    event_loop.run(objects, &mut InOrder { pending, limit }, cx);
                }
                Events::Block(task) => task.run(event_loop, cx),
            }
            if !self.sampler.count(self.executed.events - before) {
                return;
            }
            let is_tied = match &mut self.events {
                Events::All { pending, .. } => {
                    pending.peek().is_some_and(|next| next.key.is_in(&cx.key))
                }
                Events::Block(task) => task.is_next_tied(&cx.key),
            };
            self.sampler.add_last(cx, is_tied);
        }
    }
}
