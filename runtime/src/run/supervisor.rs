//! What the calling thread does during a run: watches the wall clock, and tells the user.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::stall::StallWatch;
use super::stopwatch::Stopwatch;
use crate::control::protocol::EndRequest;
use crate::control::status::NodeStatus;
use crate::error::{RunError, Stall};
use crate::outcome::{Ended, Progress};
use crate::output::sinks::Sinks;

pub const TICK: Duration = Duration::from_millis(8);
const PROGRESS_EVERY: Duration = Duration::from_millis(100);
/// The first warning of a stall. Each later one waits four times as long.
pub const WARN_AFTER: Duration = Duration::from_secs(5);
/// How long an ending may wait for the events that share GVT's time.
const ENDING_GRACE: Duration = Duration::from_secs(1);

type Callback<T> = Box<dyn FnMut(&T) + Send>;

/// The settings that go by the wall clock.
#[derive(Default)]
pub struct Supervisor {
    pub max_wall: Option<Duration>,
    pub event_timeout: Option<Duration>,
    pub interrupt: Option<Arc<AtomicBool>>,
    pub on_progress: Option<Callback<Progress>>,
    pub on_stall: Option<Callback<Stall>>,
    pub on_warning: Option<Callback<str>>,
    /// The run's output.
    pub sinks: Sinks,
}

impl Supervisor {
    /// Waits for every worker to conclude, or for the first to fail. Calls `on_tick` every tick,
    /// which says for how long another node has been silent.
    pub fn watch<T>(
        &mut self,
        status: &NodeStatus,
        conclusions: &Receiver<Result<Option<T>, RunError>>,
        mut on_tick: impl FnMut() -> Result<Duration, RunError>,
    ) -> Result<T, RunError> {
        let _abort = AbortOnDrop(status);
        let mut stalls: Vec<_> = status
            .heartbeats
            .iter()
            .map(|_| StallWatch::default())
            .collect();
        let (mut running, mut outcome, mut ending_since) = (stalls.len(), None::<T>, None);
        let (mut next_progress, mut next_warning) = (PROGRESS_EVERY, WARN_AFTER);
        let (mut stopwatch, mut woke) = (Stopwatch::default(), Instant::now());
        while running > 0 {
            let worked = woke.elapsed();
            let received = conclusions.recv_timeout(TICK);
            let step = std::mem::replace(&mut woke, Instant::now()).elapsed();
            stopwatch.count(step.saturating_sub(worked), worked);
            status
                .take_warnings()
                .iter()
                .for_each(|warning| self.warn(warning));
            let silence = match received {
                Ok(conclusion) => {
                    running -= 1;
                    outcome = outcome.or(conclusion?);
                    continue;
                }
                Err(RecvTimeoutError::Timeout) => on_tick()?,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let now = stopwatch.elapsed;
            if let Some(why) = self.reason_to_end(now) {
                let at_once = now - *ending_since.get_or_insert(now) > ENDING_GRACE;
                status.end(EndRequest { why, at_once });
            }
            if let Some(show) = self.on_progress.as_mut().filter(|_| now >= next_progress) {
                next_progress = now + PROGRESS_EVERY;
                show(&status.progress());
            }
            self.sinks.check().map_err(RunError::Output)?;
            let heartbeats = stalls.iter_mut().zip(&status.heartbeats);
            let stalled = heartbeats.filter_map(|(watch, heartbeat)| {
                watch.observe(heartbeat.read(), stopwatch.watched, silence)
            });
            if let Some(stall) = stalled.max_by_key(|stall| stall.waited) {
                self.judge(stall, &mut next_warning)?;
            }
        }
        outcome.ok_or_else(|| RunError::System("the workers ended without an outcome".to_owned()))
    }

    pub fn warn(&mut self, warning: &str) {
        match &mut self.on_warning {
            Some(warn) => warn(warning),
            None => eprintln!("warning: {warning}"),
        }
    }

    pub fn is_interrupted(&self) -> bool {
        // Relaxed: the flag guards no other data.
        self.interrupt
            .as_ref()
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    fn reason_to_end(&self, elapsed: Duration) -> Option<Ended> {
        if self.is_interrupted() {
            return Some(Ended::Interrupted);
        }
        self.max_wall
            .filter(|limit| elapsed >= *limit)
            .map(|_| Ended::MaxWall)
    }

    fn judge(&mut self, stall: Stall, next_warning: &mut Duration) -> Result<(), RunError> {
        if self
            .event_timeout
            .is_some_and(|timeout| stall.waited > timeout)
        {
            return Err(RunError::Timeout(stall));
        }
        if stall.waited < WARN_AFTER {
            *next_warning = WARN_AFTER;
        } else if stall.waited >= *next_warning {
            *next_warning *= 4;
            match &mut self.on_stall {
                Some(warn) => warn(&stall),
                None => self.warn(&stall.to_string()),
            }
        }
        Ok(())
    }
}

/// Ends the workers however the watch ends, also by a panic in a callback.
struct AbortOnDrop<'a>(&'a NodeStatus);

impl Drop for AbortOnDrop<'_> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
