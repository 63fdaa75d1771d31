//! The lock around a node's first worker, and the threads that wait for its events.

use std::any::Any;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use crossbeam_utils::CachePadded;

use super::Signals;
use crate::control::config::NodeConfig;
use crate::control::status::NodeStatus;
use crate::event::message::EventId;
use crate::kernel::worker::Worker;
use crate::model::Model;
use crate::transport::scheduler::{Scheduler, Step};

/// A node's [`SharedSet`], of any model. Its first worker makes it.
#[derive(Default)]
pub struct AnySharedSet(Option<Arc<dyn Any + Send + Sync>>);

pub struct SharedSet<M: Model> {
    /// Padded, so that those who try for the lock leave its holder's cache lines alone.
    inside: Mutex<CachePadded<Inside<M>>>,
    pub signals: Arc<Signals>,
    status: Arc<NodeStatus>,
    is_in_cluster: bool,
}

struct Inside<M: Model> {
    /// From when the set opens until the first thread has seen it close.
    worker: Option<Worker<M>>,
    /// How many threads are in a handler, recalled or not.
    busy: u32,
    /// The idle thread that looks for messages and reports, if one must.
    poller: Option<u32>,
    /// The other idle threads. The last is the likeliest to be still awake.
    sleepers: Vec<u32>,
    /// The event for which the card checks, and its thread.
    checked: Option<(EventId, u32)>,
}

/// The set, locked. Before it is released, the other threads are told what has changed.
pub struct Locked<'a, M: Model> {
    inside: MutexGuard<'a, CachePadded<Inside<M>>>,
    set: &'a SharedSet<M>,
    scheduler: &'a dyn Scheduler,
}

impl AnySharedSet {
    pub fn get<M: Model>(&mut self, node: &NodeConfig) -> Arc<SharedSet<M>> {
        let any = self.0.get_or_insert_with(|| {
            let inside = Inside {
                worker: None,
                busy: 0,
                poller: None,
                sleepers: Vec::new(),
                checked: None,
            };
            Arc::new(SharedSet::<M> {
                inside: Mutex::new(inside.into()),
                signals: Arc::new(Signals::new(node.layout.workers_per_node)),
                status: node.status.clone(),
                is_in_cluster: node.layout.nodes > 1,
            })
        });
        any.clone().downcast().expect("it is of this model")
    }
}

impl<M: Model> SharedSet<M> {
    /// It is held for about a microsecond, so nobody sleeps for it. `None` if the run has failed.
    pub fn lock<'a>(&'a self, scheduler: &'a dyn Scheduler) -> Option<Locked<'a, M>> {
        self.try_lock(scheduler, u32::MAX)
    }

    /// The same, or `None` after so many tries.
    pub fn try_lock<'a>(
        &'a self,
        scheduler: &'a dyn Scheduler,
        tries: u32,
    ) -> Option<Locked<'a, M>> {
        scheduler.catch_up(Step::Lock);
        for failures in 0..tries {
            let inside = match self.inside.try_lock() {
                Ok(inside) => inside,
                Err(TryLockError::Poisoned(_)) => return None,
                Err(TryLockError::WouldBlock) if self.status.is_aborted() => return None,
                Err(TryLockError::WouldBlock) => {
                    scheduler.back_off(failures);
                    continue;
                }
            };
            return Some(Locked {
                inside,
                set: self,
                scheduler,
            });
        }
        None
    }
}

impl<M: Model> Locked<'_, M> {
    pub fn open(&mut self, worker: Worker<M>) {
        self.inside.worker = Some(worker);
        self.set.signals.set_open(true);
        (0..self.set.signals.threads()).for_each(|thread| self.scheduler.wake(thread));
    }

    /// The first worker, unless it is back with its thread.
    pub fn worker(&mut self) -> Option<&mut Worker<M>> {
        self.inside.worker.as_mut()
    }

    /// For the first thread, when the set must close. `None` while a handler is running, whose memory a
    /// pause would take for the model's own.
    pub fn take_worker(&mut self) -> Option<Worker<M>> {
        self.tell_threads();
        let is_still = self.inside.busy == 0;
        self.inside.worker.take_if(|worker| {
            worker.poll_in_event(EventId::NEVER);
            is_still || worker.has_failed()
        })
    }

    /// Notes a thread that has found no event. True if it must poll: nothing else would move the run on,
    /// or nobody else would take messages from other nodes.
    pub fn rest(&mut self, thread: u32) -> bool {
        self.set.signals.of(thread).is_called.set(false);
        let is_still = self
            .worker()
            .is_some_and(|worker| worker.owners().is_empty());
        let polls = self.inside.poller.is_none() && (is_still || self.set.is_in_cluster);
        match polls {
            true => self.inside.poller = Some(thread),
            false => self.inside.sleepers.push(thread),
        }
        polls
    }

    /// A thread is back, from an event or from its rest.
    pub fn rise(&mut self, thread: u32, had_event: bool) {
        self.inside.busy -= u32::from(had_event);
        self.inside.poller.take_if(|poller| *poller == thread);
        self.inside.sleepers.retain(|sleeper| *sleeper != thread);
    }

    /// A thread has taken an event.
    pub fn start(&mut self, thread: u32) {
        self.inside.busy += 1;
        // What is still to be told of this thread concerns its last event.
        self.tell_threads();
        self.set
            .signals
            .of(thread)
            .is_recalled
            .set(!self.set.signals.is_open());
        self.call_another();
    }

    /// Has one idle thread look again, if there is anything for it to do. If it takes an event, it calls the next.
    pub fn call_another(&mut self) {
        let Inside {
            worker,
            poller,
            sleepers,
            ..
        } = &mut **self.inside;
        let needs_poller = self.set.is_in_cluster && poller.is_none();
        let is_anyone_idle = poller.is_some() || !sleepers.is_empty();
        if is_anyone_idle && (needs_poller || worker.as_mut().is_some_and(Worker::has_free_event)) {
            self.call_next();
        }
    }

    fn call_next(&mut self) -> bool {
        let thread = self
            .inside
            .poller
            .take()
            .or_else(|| self.inside.sleepers.pop());
        thread
            .inspect(|&thread| {
                self.set.signals.of(thread).is_called.set(true);
                self.scheduler.wake(thread);
            })
            .is_some()
    }

    fn tell_threads(&mut self) {
        let (
            Inside {
                worker, checked, ..
            },
            signals,
        ) = (&mut **self.inside, &self.set.signals);
        let Some(worker) = worker else {
            return;
        };
        let closes = signals.is_open() && worker.must_close();
        if closes {
            signals.set_open(false);
            worker.recall_all();
        }
        for thread in worker.owners().take_recalled() {
            signals.of(thread).is_recalled.set(true);
        }
        // A port has one control block. It goes to the latest event, which is the likeliest to be doomed.
        let latest = self
            .set
            .is_in_cluster
            .then(|| worker.owners().running().max())
            .flatten();
        if latest != *checked {
            worker.stop_checking();
            for (event, has_card) in [(std::mem::replace(checked, latest), false), (latest, true)] {
                event.inspect(|(_, thread)| signals.of(*thread).has_card.set(has_card));
            }
        }
        while closes && self.call_next() {}
    }
}

impl<M: Model> Drop for Locked<'_, M> {
    fn drop(&mut self) {
        // After a panic the lock is poisoned, and the worker is not used again.
        if !std::thread::panicking() {
            self.tell_threads();
            self.scheduler.catch_up(Step::Lock);
        }
    }
}
