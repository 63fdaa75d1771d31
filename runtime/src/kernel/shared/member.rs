//! One thread of a shared set, between two events.

use std::sync::Arc;
use std::time::Duration;

use super::Signals;
use super::set::{Locked, SharedSet};
use crate::control::config::NodeConfig;
use crate::event::message::EventId;
use crate::kernel::metrics::{Activity, BreakdownRecorder};
use crate::kernel::optimistic::TakenEvent;
use crate::kernel::preemption::{EventStatus, Preemption};
use crate::kernel::worker::{Returned, Taking, Worker, WorkerConfig};
use crate::model::Model;
use crate::model::context::{Context, Exit, RunConstants};
use crate::os::memory::MemoryMonitor;
use crate::output::record::Recording;
use crate::transport::scheduler::{LONGEST_IDLE, Scheduler, Step};

pub struct Member<M: Model> {
    pub(super) set: Arc<SharedSet<M>>,
    pub(super) scheduler: Box<dyn Scheduler>,
    /// Its index on the node.
    pub(super) thread: u32,
    /// While it is in the set: what a new context needs, after a forced stop.
    joined: Option<(Recording, RunConstants)>,
    /// These two are its own worker's meanwhile.
    pub(super) preemption: Preemption,
    recorder: Option<Box<BreakdownRecorder>>,
    /// The other threads would take the worker's readings, and hide an event that eats memory.
    pub(super) memory: MemoryMonitor,
    /// Its event, and when that began.
    pub(super) running: Option<(EventId, Duration)>,
    /// When it last ended an event or a wait.
    free_since: Duration,
}

/// Why a thread has no event, and how it waits.
#[derive(Clone, Copy)]
struct Rest {
    activity: Activity,
    polls: bool,
}

impl<M: Model> Member<M> {
    pub fn new(config: &mut WorkerConfig) -> Self {
        let node: &NodeConfig = config.node;
        Self {
            set: config.shared_set.get(node),
            scheduler: config.transport.scheduler(),
            thread: node.layout.port_of(config.id),
            joined: None,
            preemption: Preemption::new(false),
            recorder: None,
            memory: MemoryMonitor::new(node.budget),
            running: None,
            free_since: Duration::ZERO,
        }
    }

    pub fn signals(&self) -> Arc<Signals> {
        self.set.signals.clone()
    }

    #[inline]
    pub fn has_joined(&self) -> bool {
        self.joined.is_some()
    }

    /// Enters the set. The first thread opens it, with its `own` worker.
    pub fn join(&mut self, own: &mut Option<Worker<M>>, cx: &Context<M>) {
        self.joined = Some((cx.recorder.recording, cx.constants.clone()));
        self.swap_parts(own);
        self.free_since = self.scheduler.now();
        if self.thread == 0
            && let Some(mut set) = self.set.lock(&*self.scheduler)
        {
            set.open(own.take().expect("a thread has its worker"));
        }
    }

    fn swap_parts(&mut self, own: &mut Option<Worker<M>>) {
        if let Some((preemption, metrics)) = own.as_mut().map(Worker::thread_parts) {
            std::mem::swap(&mut self.preemption, preemption);
            metrics.swap_recorder(&mut self.recorder);
        }
    }

    /// Readies the thread that takes over from an abandoned one.
    pub fn resume(&mut self, own: &mut Option<Worker<M>>, cx: &mut Context<M>) {
        let (recording, constants) = self.joined.clone().expect("it is in the set");
        cx.set_recording(recording);
        cx.constants = constants;
        let mut set = self.set.lock(&*self.scheduler);
        if let Some(worker) = own.as_mut().or(set.as_mut().and_then(Locked::worker)) {
            worker.take_core();
        }
    }

    /// Gives back the last event, whose handler has left this `state`, and waits for the next. `None` once
    /// the set has closed. The thread then has its `own` worker again, unless the run has failed.
    pub fn next_event(
        &mut self,
        state: Option<M::State>,
        own: &mut Option<Worker<M>>,
        cx: &mut Context<M>,
    ) -> Option<TakenEvent<M>> {
        let mut returned = self.end_event(state, cx);
        let (mut idle_since, mut held_back) = (None, Duration::ZERO);
        let event = loop {
            let rest = match self.ask(returned.take(), held_back, own, cx) {
                Ok(event) => break event,
                Err(rest) => rest,
            };
            let began = self.record(Activity::Communicating);
            self.wait(*idle_since.get_or_insert(began), rest.polls);
            self.free_since = self.record(rest.activity);
            let waited = self.free_since - began;
            held_back = if matches!(rest.activity, Activity::HeldBack) {
                waited
            } else {
                Duration::ZERO
            };
        };
        let now = self.record(Activity::Communicating);
        if event.is_some() {
            self.running = Some((
                EventId {
                    key: cx.key,
                    object: cx.id,
                },
                now,
            ));
            cx.grace = self.preemption.grace();
        } else {
            self.joined = None;
            self.swap_parts(own);
        }
        event
    }

    fn end_event(
        &mut self,
        state: Option<M::State>,
        cx: &Context<M>,
    ) -> Option<Returned<M::State>> {
        let (event_id, began) = self.running.take()?;
        let now = self.record(Activity::Running { events: 1 });
        let state = state.filter(|_| !matches!(cx.exit, Exit::Doomed));
        let status = self.preemption.watched().map(|(_, status)| status);
        let is_misspeculation = state.is_none() && self.preemption.is_misspeculation();
        self.preemption.count_checks(cx.grace);
        if status.is_some() {
            self.preemption
                .end(state.is_none(), !self.set.signals.is_open(), || now);
        }
        self.preemption.executed(1, now - began);
        Some(Returned {
            event_id,
            state,
            status: status.unwrap_or(EventStatus::Open),
            is_misspeculation,
            time: now - began,
            overhead: began - std::mem::replace(&mut self.free_since, now),
        })
    }

    /// All that is done under the lock. It gives no event if the set has closed.
    fn ask(
        &mut self,
        returned: Option<Returned<M::State>>,
        held_back: Duration,
        own: &mut Option<Worker<M>>,
        cx: &mut Context<M>,
    ) -> Result<Option<TakenEvent<M>>, Rest> {
        let Some(mut set) = self.set.lock(&*self.scheduler) else {
            return Ok(None);
        };
        set.rise(self.thread, returned.is_some());
        let Some(worker) = set.worker() else {
            return Ok(None);
        };
        worker.thread_parts().1.swap_recorder(&mut self.recorder);

        if let Some(returned) = returned {
            self.scheduler.catch_up(Step::Take);
            worker.give_back(self.thread, returned, cx);
        }
        worker.held_back(held_back);
        let taking = match self.set.signals.is_open() {
            true => worker.take_event(self.thread, cx),
            false => Taking::Closed,
        };
        worker.thread_parts().1.swap_recorder(&mut self.recorder);
        let activity = match taking {
            Taking::Event(event) => {
                set.start(self.thread);
                return Ok(Some(event));
            }
            Taking::Closed if self.thread > 0 => return Ok(None),
            Taking::Closed => {
                *own = set.take_worker();
                if own.is_some() {
                    return Ok(None);
                }
                Activity::HeldBack
            }
            Taking::Starved => Activity::Starved,
            Taking::HeldBack => Activity::HeldBack,
        };
        Err(Rest {
            activity,
            polls: set.rest(self.thread),
        })
    }

    /// Waits until it is called or has waited long, or for a moment if it `polls`.
    fn wait(&self, idle_since: Duration, polls: bool) {
        let (began, is_called) = (
            self.scheduler.now(),
            &self.set.signals.of(self.thread).is_called,
        );
        let mut now = began;
        while !is_called.get() && now < began + LONGEST_IDLE {
            self.scheduler.wait(now - idle_since, polls);
            if polls {
                return;
            }
            now = self.scheduler.now();
        }
    }

    /// Books the time up to now, which it gives.
    fn record(&mut self, activity: Activity) -> Duration {
        let now = self.scheduler.now();
        if let Some(recorder) = &mut self.recorder {
            recorder.record(activity, now);
        }
        now
    }
}
