//! What happens between two legs: samples, snapshots and changes, and whether to go on.

use std::time::Duration;

use super::modes::Progress;
use super::{Coordinator, End, Phase, Stop, by_id};
use crate::api::model::Model;
use crate::api::sample::Sample;
use crate::engine::guard;
use crate::engine::shard::failure;
use crate::failure::{Method, RunError};
use crate::order::{Key, Time};
use crate::outcome::{Ended, Stats};
use crate::protocol::{Order, Report};
use crate::record::Recorder;
use crate::snapshot::manifest::Position;

impl<M: Model> Coordinator<M> {
    pub(super) fn survey(&mut self, stop: Stop) -> Result<Order, RunError> {
        if let Some(failure) = stop.halt.as_ref().and_then(|halt| halt.failure.clone()) {
            return Err(self.fail(*failure));
        }
        let with_states = self.is_sample_due(&stop);
        self.phase = Phase::Survey(stop);
        Ok(Order::Survey { with_states })
    }

    /// Takes the sample and the snapshot that are due, and goes on.
    pub(super) fn pause(
        &mut self,
        stop: Stop,
        mut report: Report<M::State>,
        now: Duration,
    ) -> Result<Order, RunError> {
        if self.modes.is_replaying() && stop.cut < self.modes.horizon() {
            // The output has gone beyond this cut, so the run can neither end nor be saved here.
            return Ok(self.go_on(stop.cut, None, &report, now));
        }
        let is_late = !self.modes.mode().is_logged() || self.modes.is_replaying();
        if let Some(ending) = report.ending.filter(|_| is_late) {
            self.wish_end(ending, stop.cut, Key::NEVER);
        }
        let (cut, end) = (stop.cut, self.end_at(stop, &mut report)?);
        if let Some(keeper) = &mut self.keeper
            && (keeper.is_due(cut, now) || end.is_some() && keeper.is_behind(cut))
        {
            self.phase = Phase::Save { cut, end };
            return keeper.begin().map(Order::Save);
        }
        Ok(self.go_on(cut, end, &report, now))
    }

    /// Takes the sample that is due, and says whether the run ends at this stop.
    fn end_at(
        &mut self,
        stop: Stop,
        report: &mut Report<M::State>,
    ) -> Result<Option<End>, RunError> {
        let end = |why, time| Some(End { why, time });
        let stopped = stop.halt.is_some().then_some(Ended::Stop);
        if let Some(why) = stopped.or(self.resumed.and_then(|earlier| earlier.ended)) {
            return Ok(end(why, stop.cut.time));
        }
        let next = report.cut.earliest.key;
        if self.is_sample_due(&stop) {
            let time = self.next_sample();
            let states = by_id(std::mem::take(&mut report.states));
            let is_stopped = self.sample(time, &states)?;
            self.sampled = states;
            if is_stopped {
                return Ok(end(Ended::Condition, time));
            }
        }
        // An early pause must not cost the last sample, which a run without that pause would take.
        let owes_sample = self.next_sample() <= self.brief.end
            && self.next_sample() < Time::NEVER
            && self.sample_time(self.samples_taken.saturating_sub(1)) <= report.latest
            && report.stats.committed > 0;
        let wished_end = self.wished_end.filter(|&(cut, _)| cut <= stop.cut);
        Ok(match wished_end {
            _ if next == Key::NEVER && !owes_sample => end(Ended::NoEvents, report.latest),
            _ if stop.cut >= Key::at(self.brief.end) => end(Ended::EndTime, self.brief.end),
            Some((cut, why)) => end(why, cut.time),
            None => None,
        })
    }

    /// Makes the snapshot count whose parts the workers have written.
    pub(super) fn commit(
        &mut self,
        cut: Key,
        end: Option<End>,
        report: &mut Report<M::State>,
    ) -> Result<(), RunError> {
        let position = Position {
            cut,
            latest: report.latest,
            digest: report.digest,
            samples: self.samples_taken,
            stats: Stats {
                seconds: self.seconds,
                ..report.stats
            },
            ended: end
                .map(|end| end.why)
                .filter(|why| matches!(why, Ended::Stop | Ended::Condition)),
        };
        let keeper = self.keeper.as_mut().expect("it ordered the parts");
        keeper.commit(
            position,
            std::mem::take(&mut report.parts),
            &mut self.brief.sinks,
        )
    }

    /// Starts the end of the run, a step of a change, or the next leg.
    pub(super) fn go_on(
        &mut self,
        cut: Key,
        end: Option<End>,
        report: &Report<M::State>,
        now: Duration,
    ) -> Order {
        if let Some(end) = end {
            return self.finish(0, end);
        }
        let progress = Progress {
            now,
            committed: report.stats.committed,
            gvt: cut,
        };
        if self.started.is_none() {
            self.modes.start(progress, now - self.made_since);
            self.started = Some(now);
        }
        if let Some(order) = self.modes.next_order(progress, report.unlogged) {
            self.phase = Phase::Change(cut);
            return order;
        }
        let horizon = Key::at(self.next_sample().min(self.brief.end));
        // With no log, what runs beyond a wished end cannot be taken back.
        self.run(
            self.wished_end.map_or(horizon, |(cut, _)| cut.min(horizon)),
            None,
        )
    }

    fn sample_time(&self, number: u64) -> Time {
        let every = self.brief.sample_every;
        every.map_or(Time::NEVER, |every| Time::new(number as f64 * every))
    }

    fn next_sample(&self) -> Time {
        self.sample_time(self.samples_taken)
    }

    fn is_sample_due(&self, stop: &Stop) -> bool {
        let time = self.next_sample();
        stop.halt.is_none() && time < Time::NEVER && stop.cut >= Key::at(time)
    }

    /// Returns whether the sample stopped the run.
    fn sample(&mut self, time: Time, states: &[M::State]) -> Result<bool, RunError> {
        self.samples_taken += 1;
        let mut cx = Sample::new(time, Recorder::new(self.brief.recording));
        guard::call(|| self.model.sample(states, &mut cx))
            .map_err(|fault| self.fail(failure(Method::Sample, time, fault)))?;
        let is_stopped = cx.is_stopped();
        self.write(cx.into_records())?;
        Ok(is_stopped)
    }
}
