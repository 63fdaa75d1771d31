//! What a worker measures: for its own policies, for the coordinator's, and for a report.

mod breakdown;
mod load;
mod sampler;

use std::time::Duration;

pub use self::breakdown::{Activity, BreakdownRecorder};
use self::load::LoadMeter;
pub use self::sampler::Sampler;
use crate::control::protocol::{Load, LoadRequest, SampledEvent};
use crate::os::speed::nanoseconds;
use crate::outcome::breakdown::Breakdown;
use crate::placement::WorkerId;

const MOST_SHORT: usize = 1024;

pub struct Metrics {
    pub sampler: Sampler,
    load: LoadMeter,
    is_load_asked: bool,
    short: Vec<SampledEvent>,
    /// What an event has lately taken without its save, in nanoseconds.
    event_cost: f32,
    /// Since the last burst ended.
    waste: Waste,
    saving: Duration,
    recorder: Option<Box<BreakdownRecorder>>,
}

/// What rollbacks have cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waste {
    pub undone: usize,
    /// That of restoring states which are not plain.
    pub time: Duration,
}

impl Metrics {
    pub fn new(worker: WorkerId, workers: u32, samples_accesses: bool) -> Self {
        Self {
            sampler: Sampler::new(worker, workers, samples_accesses),
            load: LoadMeter::default(),
            is_load_asked: false,
            short: Vec::new(),
            event_cost: 1000.0,
            waste: Waste::default(),
            saving: Duration::ZERO,
            recorder: None,
        }
    }

    pub fn event_cost(&self) -> f32 {
        self.event_cost
    }

    /// What saves have taken in this burst.
    #[inline]
    pub fn saving_time(&self) -> Duration {
        self.saving
    }

    /// A burst has ended.
    pub fn executed(&mut self, events: u32, time: Duration) {
        self.load.executed(events, time);
        let work = time.saturating_sub(std::mem::take(&mut self.saving));
        if events > 0 {
            // A burst in which the thread lost its core must not count for much.
            let cost = (nanoseconds(work) / events as f32).clamp(1.0, 8.0 * self.event_cost);
            self.event_cost += (cost - self.event_cost) / 4.0;
        }
    }

    pub fn polled(&mut self, time: Duration) {
        self.load.polled(time);
    }

    pub fn committed(&mut self, events: u64) {
        self.load.committed(events);
    }

    pub fn saved(&mut self, time: Duration) {
        self.saving += time;
        self.load.saved(time);
        if let Some(recorder) = &mut self.recorder {
            recorder.saved(time);
        }
    }

    pub fn rolled_back(&mut self, undone: usize, time: Duration) {
        self.waste.undone += undone;
        self.waste.time += time;
        self.load.rolled_back(time);
        if let Some(recorder) = &mut self.recorder {
            recorder.rolled_back(undone, time);
        }
    }

    pub fn take_waste(&mut self) -> Waste {
        std::mem::take(&mut self.waste)
    }

    /// Until it is put back, nothing is sampled.
    pub fn lend_sampler(&mut self) -> Sampler {
        self.sampler.lend(self.event_cost)
    }

    /// Takes messages that were sent within their own window. The latest are kept, since one may be a straggler.
    pub fn add_short(&mut self, short: &mut Vec<SampledEvent>) {
        if self.short.len() > 2 * MOST_SHORT {
            self.short.drain(..self.short.len() - MOST_SHORT);
        }
        self.short.append(short);
    }

    /// Forgets what was measured in another mode, or on other objects.
    pub fn restart(&mut self) {
        self.load.restart();
    }

    pub fn request_load(&mut self, ask: Option<LoadRequest>) {
        self.is_load_asked = ask.is_some();
        ask.inspect(|ask| self.sampler.set_dense(ask.is_dense));
    }

    pub fn is_load_asked(&self) -> bool {
        self.is_load_asked
    }

    /// The load since the last answer. `on_core` is the time for which the worker has had a core.
    pub fn answer(&mut self, worker: WorkerId, now: Duration, on_core: Option<Duration>) -> Load {
        self.is_load_asked = false;
        on_core.inspect(|on_core| self.load.clock(now, *on_core));
        Load {
            short: std::mem::take(&mut self.short),
            events: self.sampler.take(),
            ..self.load.answer(worker)
        }
    }

    pub fn start_breakdown(&mut self) {
        self.recorder = Some(Box::default());
    }

    /// In the shared mode a thread's time goes to its own recorder, whichever worker it spends it on.
    pub fn swap_recorder(&mut self, other: &mut Option<Box<BreakdownRecorder>>) {
        std::mem::swap(&mut self.recorder, other);
    }

    #[inline]
    pub fn has_breakdown(&self) -> bool {
        self.recorder.is_some()
    }

    pub fn record(&mut self, activity: Activity, now: Duration) {
        if let Some(recorder) = &mut self.recorder {
            recorder.record(activity, now);
        }
    }

    /// A message of this object has caused a rollback.
    pub fn count_rollback(&mut self, sender: u32) {
        if let Some(recorder) = &mut self.recorder {
            recorder.count_rollback(sender);
        }
    }

    pub fn recovered(&mut self, undone: u64) {
        if let Some(recorder) = &mut self.recorder {
            recorder.recovered(undone);
        }
    }

    /// The breakdown, once.
    pub fn take_breakdown(&mut self, worker: WorkerId, preempted: u64) -> Option<Box<Breakdown>> {
        Some(Box::new(self.recorder.take()?.close(worker, preempted)))
    }
}
