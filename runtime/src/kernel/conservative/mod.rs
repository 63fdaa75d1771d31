//! The conservative mode: time goes by in windows, within which no object is expected to affect another.
//!
//! So a window runs object by object, or group by group where short delays or accesses join objects. A node's objects
//! form blocks, which its threads claim within each window. A message is filed under its window and its target's
//! block, and only a block's messages of one window are ever sorted.
//!
//! No result depends on the windows being right. A message that comes within its own window runs in a further step,
//! and if its object has passed it by then, it is a straggler and starts a recovery.
//!
//! | part | job |
//! | --- | --- |
//! | [`grid`], [`homes`] | a message's window, and its block |
//! | [`calendar`] | one thread's buckets |
//! | [`task`] | runs a block |
//! | [`node`], [`progress`], [`pause`] | what a node's threads share |
//! | [`markers`] | between nodes |

mod calendar;
mod grid;
mod homes;
#[cfg(all(test, loom))]
mod loom_tests;
mod markers;
mod node;
mod pause;
mod progress;
mod task;

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

use self::homes::Homes;
pub use self::markers::Markers;
use self::node::Node;
pub use self::progress::Limits;
use self::progress::Standing;
pub use self::task::Task;
use crate::control::protocol::WindowPlan;
use crate::event::order::Key;
use crate::event::queue::PendingSet;
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::placement::Layout;
use crate::transport::{KernelCost, Transport};

/// A plan with no width seldom lasts. So a worker passes on only so many of its messages, and more once they are due.
const FIRST_BATCH: usize = 1024;

type NodeOf<M> = Node<<M as Model>::State, <M as Model>::Event>;

/// Where a node's workers find the blocks that the first of them to come has made.
#[derive(Clone, Default)]
pub struct NewBlocks(Arc<Mutex<Option<Awaiting>>>);

struct Awaiting {
    node: Arc<dyn Any + Send + Sync>,
    workers: u32,
}

impl NewBlocks {
    fn get<M: Model>(&self, workers: u32, make: impl FnOnce() -> NodeOf<M>) -> Arc<NodeOf<M>> {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let awaiting = slot.get_or_insert_with(|| Awaiting {
            node: Arc::new(make()),
            workers,
        });
        awaiting.workers -= 1;
        let node = awaiting.node.clone();
        slot.take_if(|awaiting| awaiting.workers == 0);
        node.downcast().expect("it is of this model")
    }
}

/// A worker's part in its node's windows. Its shard has no objects meanwhile.
pub struct Windows<M: Model> {
    pub node: Arc<NodeOf<M>>,
    port: u32,
    /// `None` while the thread has it.
    pub task: Option<Box<Task<M>>>,
    is_claiming: bool,
    /// The messages that it is next to pass on from its pending set.
    batch: usize,
    /// What it last saw, and with which limits.
    standing: Standing,
    limits: Limits,
}

impl<M: Model> Windows<M> {
    /// Moves the shard's objects and events to the node's blocks, at the pause at `cut`. All the node's workers must.
    pub fn open(
        shard: &mut Shard<M>,
        new_blocks: &NewBlocks,
        plan: WindowPlan,
        active: Layout,
        cut: Key,
    ) -> Self {
        let (worker, workers) = (shard.share.worker, active.workers_per_node);
        let node = new_blocks.get::<M>(workers, || {
            let map = shard.share.map.clone();
            let homes = Homes::new(map, active, active.node_of(worker), plan.blocks);
            let bound = if active.nodes > 1 { cut } else { Key::NEVER };
            Node::new(homes, plan, workers, cut, bound)
        });
        let (port, mut objects) = (active.port_of(worker), std::mem::take(&mut *shard.objects));
        objects.iter_mut().for_each(|object| object.latest = 0);
        if plan.width == 0.0 {
            node.join(port, objects, std::iter::empty(), shard.earliest().key);
        } else {
            let pending = std::mem::replace(&mut shard.pending, PendingSet::new());
            node.join(port, objects, pending.into_messages(), Key::NEVER);
        }
        let standing = node.look(&Limits::NONE);
        Self {
            task: Some(Task::new(node.clone(), port)),
            node,
            port,
            is_claiming: false,
            batch: FIRST_BATCH,
            standing,
            limits: Limits::NONE,
        }
    }

    /// Moves them back, at a pause. Once the run `has_ended`, the events are of no use.
    pub fn close(self, shard: &mut Shard<M>, has_ended: bool) {
        let take = &mut |message| {
            if !has_ended {
                shard.pending.insert(message);
            }
        };
        *shard.objects = self.node.take_share(self.port, take);
        shard
            .objects
            .iter_mut()
            .for_each(|object| object.latest = 0);
        crate::os::sys::prefer_huge_pages(&shard.objects);
    }

    pub fn discard(self) {
        self.node.take_share(self.port, &mut drop);
    }

    /// Whether this thread has a part in a step that GVT has passed. Such a step has no events, and only its window's
    /// start has let it begin. A pause must wait for its blocks even so.
    pub fn is_in_step_before(&self, gvt: Key) -> bool {
        self.is_claiming && self.standing.step.bound <= gvt
    }

    /// Passes on more of the messages that this worker has withheld, if the node has come to them.
    pub fn pass_on(&mut self, pending: &mut PendingSet<M::Event>) -> bool {
        let standing = &self.standing;
        let is_due = pending
            .peek()
            .is_some_and(|first| first.key <= standing.earliest);
        if is_due {
            let batch: Vec<_> = std::iter::from_fn(|| pending.pop())
                .take(self.batch)
                .collect();
            self.node.receive(batch.into_iter());
            self.node.set_withheld(
                self.port,
                pending.peek().map_or(Key::NEVER, |first| first.key),
            );
            self.batch *= 2;
        }
        is_due
    }

    /// Whether this thread has a block to run, if need be after claiming one or beginning a step.
    pub fn find_block(&mut self, limits: Limits, transport: &mut dyn Transport) -> bool {
        let Some(task) = &mut self.task else {
            return false;
        };
        while !task.has_events() {
            let standing = if self.is_claiming {
                transport.catch_up();
                self.is_claiming = task.take_next_block();
                if self.is_claiming {
                    let messages = task.messages_from_others();
                    task.crossed += messages as u64;
                    transport.charge(KernelCost::Block { messages });
                    return true;
                }
                task.leave(&limits)
            } else {
                None
            };
            let has_news = self.node.version() != self.standing.version || limits != self.limits;
            let Some(standing) = standing.or_else(|| has_news.then(|| self.node.look(&limits)))
            else {
                return false;
            };
            if standing.version != self.standing.version {
                transport.wake_node();
            }
            (self.standing, self.limits) = (standing, limits);
            self.is_claiming = standing.is_running && task.begin(standing.step);
        }
        true
    }

    /// No event from here on is in a step that this worker has begun or seen.
    pub fn frontier(&self) -> Key {
        self.standing.frontier()
    }

    /// Whether it is the other threads or nodes that this one waits for, and not a round.
    pub fn is_in_step(&self) -> bool {
        let (standing, limits) = (&self.standing, &self.limits);
        let awaits_markers = standing.earliest >= standing.bound && standing.bound < limits.horizon;
        limits.start > Key::FIRST && (standing.is_running || awaits_markers)
    }
}
