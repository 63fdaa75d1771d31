//! A node's worker threads, and the timer that frees one from a handler that never returns.

use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use super::abandoned::{AbandonedThreads, Footprint, HoldUp, ThreadWatch, leftover};
use super::supervisor::{TICK, WARN_AFTER};
use crate::control::status::NodeStatus;
use crate::error::RunError;
use crate::error::panics::run_thread;
use crate::kernel::{AnyWorker, Verdict, Work, WorkerThread};
use crate::os::memory::Bytes;
use crate::outcome::Conclusion;

const BLOCKED: &str = "a worker is blocked, perhaps on a lock that is held by a handler which was \
                       stopped by force and has not returned. If that is an endless loop, release \
                       the lock before it, or call `check` in it";
/// How long the workers of a failed run have to end by themselves.
const GRACE: Duration = Duration::from_millis(50);

pub struct WorkerPool {
    workers: Vec<Supervised>,
    conclusions: Sender<Conclusion>,
    /// Whether events may be stopped by force.
    has_timer: bool,
    abandoned: AbandonedThreads,
    has_warned: bool,
}

struct Supervised {
    thread: Box<dyn WorkerThread>,
    watch: ThreadWatch,
    /// Its count of entries at the last tick.
    entries: u64,
    /// For how long it has been in one handler with no check, and what it has taken there.
    in_handler: Duration,
    footprint: Footprint,
    /// For how long its event has lasted far longer than any before, with checks or without.
    stuck: Duration,
}

impl WorkerPool {
    pub fn start(
        workers: Vec<Box<dyn AnyWorker>>,
        has_timer: bool,
        budget: Bytes,
        conclusions: Sender<Conclusion>,
    ) -> Result<Self, RunError> {
        let supervise = |worker: Box<dyn AnyWorker>| Supervised {
            thread: worker.into_thread(has_timer),
            watch: ThreadWatch::default(),
            entries: 0,
            in_handler: Duration::ZERO,
            footprint: Footprint::default(),
            stuck: Duration::ZERO,
        };
        let mut pool = Self {
            workers: workers.into_iter().map(supervise).collect(),
            conclusions,
            has_timer,
            abandoned: AbandonedThreads::new(budget),
            has_warned: false,
        };
        (0..pool.workers.len()).try_for_each(|index| pool.spawn(index))?;
        Ok(pool)
    }

    fn spawn(&mut self, index: usize) -> Result<(), RunError> {
        let worker = &mut self.workers[index];
        (worker.watch, worker.footprint) = Default::default();
        (worker.in_handler, worker.stuck) = Default::default();
        let (conclusions, enlist) = (self.conclusions.clone(), worker.watch.enlister());
        let body = move |work: Work| {
            enlist();
            if let Some(conclusion) = run_thread(work).unwrap_or_else(|error| Some(Err(error))) {
                // Nobody listens once the run has failed.
                let _ = conclusions.send(conclusion);
            }
        };
        let spawned = (worker.thread).spawn(format!("peekwarp-{index}"), Box::new(body));
        spawned.map_err(|error| RunError::System(format!("cannot start a worker: {error}")))
    }

    /// Stands in for each worker that has been in one handler since the last call, and moves it to
    /// a new thread if that handler must be stopped.
    pub fn tick(&mut self, status: &NodeStatus) -> Result<(), RunError> {
        for returned in self.workers.iter_mut().filter_map(Supervised::observe) {
            self.abandoned.learn(returned);
        }
        let growth = self.abandoned.measure();
        for index in 0..self.workers.len() {
            let worker = &mut self.workers[index];
            // Also for the others, since a long event may have begun in this tick.
            worker.footprint.add(worker.watch.part_of(growth));
            if !worker.is_in_handler() {
                continue;
            }
            let verdict = match self.has_timer {
                true => (worker.footprint).verdict(worker.in_handler, self.abandoned.memory()),
                false => Verdict::Spare,
            };
            if let Some(thread) = worker.thread.stand_in(verdict) {
                let watch = std::mem::take(&mut worker.watch);
                self.abandoned.add(thread, watch, worker.footprint);
                self.spawn(index)?;
            }
        }
        if self.abandoned.is_empty() && !leftover::exist() {
            return Ok(());
        }
        let hold_ups = self.workers.iter_mut().map(Supervised::hold_up);
        let hold_up = hold_ups.max().unwrap_or(HoldUp::None);
        leftover::give_time(hold_up);
        self.abandoned.give_time(hold_up);
        match hold_up > HoldUp::Blocked(WARN_AFTER) {
            true => self.judge_blocking(status),
            false => Ok(()),
        }
    }

    /// Says why a run stands still, and fails one that cannot wait for the stopped handlers.
    fn judge_blocking(&mut self, status: &NodeStatus) -> Result<(), RunError> {
        if self.abandoned.lack_memory() {
            let budget = self.abandoned.memory().budget;
            return Err(RunError::Memory(format!(
                "a handler that others wait for needs more than the memory budget of {budget}"
            )));
        }
        fail_if_ending(status)?;
        if !std::mem::replace(&mut self.has_warned, true) {
            status.warn(BLOCKED.to_owned());
        }
        Ok(())
    }

    /// Waits for the threads of a run that has ended well.
    pub fn join(mut self) {
        // A state's destructor may need a stopped handler's lock.
        self.keep_abandoned();
        self.workers
            .drain(..)
            .for_each(|worker| worker.thread.join());
    }

    fn keep_abandoned(&mut self) {
        let none = AbandonedThreads::new(Bytes::UNLIMITED);
        leftover::keep(std::mem::replace(&mut self.abandoned, none));
    }
}

/// Fails a run with a blocked worker, if it has been told to end at once.
pub fn fail_if_ending(status: &NodeStatus) -> Result<(), RunError> {
    match status.end_request() {
        Some(request) if request.at_once => {
            Err(RunError::System(format!("the run cannot end: {BLOCKED}")))
        }
        _ => Ok(()),
    }
}

impl Drop for WorkerPool {
    /// A run that fails may leave a slow handler behind, with a lock that the program needs.
    fn drop(&mut self) {
        let deadline = Instant::now() + GRACE;
        for mut worker in self.workers.drain(..) {
            while worker.thread.entries().is_some() && Instant::now() < deadline {
                std::thread::sleep(Duration::from_micros(200));
            }
            if let Some(thread) = worker.thread.evict() {
                self.abandoned.add(thread, worker.watch, worker.footprint);
            }
        }
        self.keep_abandoned();
    }
}

impl Supervised {
    /// Finds out whether it is still in the same handler. If a long one has returned, gives what that took.
    fn observe(&mut self) -> Option<Footprint> {
        let entries = self.thread.entries().unwrap_or(u64::MAX);
        let is_still = std::mem::replace(&mut self.entries, entries) == entries;
        if is_still && entries < u64::MAX && self.thread.is_stuck().is_some() {
            self.in_handler += TICK;
            return None;
        }
        let footprint = std::mem::take(&mut self.footprint);
        (!std::mem::take(&mut self.in_handler).is_zero()).then_some(footprint)
    }

    fn is_in_handler(&self) -> bool {
        !self.in_handler.is_zero()
    }

    /// It may wait for a lock in an event, and also while it coasts forward, samples or finishes.
    fn hold_up(&mut self) -> HoldUp {
        self.stuck = match self.thread.is_stuck() {
            Some(true) => self.stuck + TICK,
            // It is in a check, or in the kernel.
            None if self.thread.entries().is_some() => self.stuck,
            _ => Duration::ZERO,
        };
        match self.watch.hold_up() {
            HoldUp::None if !self.stuck.is_zero() => HoldUp::Stuck(self.stuck),
            hold_up => hold_up,
        }
    }
}
