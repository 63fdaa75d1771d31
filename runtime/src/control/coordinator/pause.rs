//! What happens between two segments: samples, snapshots and changes, and whether to go on.

use std::time::Duration;

use super::modes::RunPoint;
use super::{Coordinator, End, Phase, Stop};
use crate::codec::Values;
use crate::control::protocol::{Command, Report};
use crate::error::panics;
use crate::error::{Failure, Method, RunError};
use crate::event::order::{Key, Time};
use crate::model::sample::Sample;
use crate::outcome::{Ended, Stats};
use crate::output::record::Recorder;
use crate::snapshot::manifest::SnapshotPosition;

impl Coordinator {
    pub(super) fn collect(&mut self, stop: Stop) -> Result<Command, RunError> {
        if let Some(failure) = stop.halt.as_ref().and_then(|halt| halt.failure.clone()) {
            return Err(self.fail(*failure));
        }
        let with_states = self.is_sample_due(&stop);
        self.phase = Phase::Collect(stop);
        Ok(Command::Collect { with_states })
    }

    /// Takes the sample and the snapshot that are due, and goes on.
    pub(super) fn pause(
        &mut self,
        stop: Stop,
        mut report: Report,
        now: Duration,
    ) -> Result<Command, RunError> {
        if self.modes.is_replaying() && stop.cut < self.modes.horizon() {
            // The output has gone beyond this cut, so the run can neither end nor be saved here.
            return Ok(self.go_on(stop.cut, None, &report, now));
        }
        let is_late = !self.modes.mode().is_logged() || self.modes.is_replaying();
        if let Some(end_request) = report.end_request.filter(|_| is_late) {
            self.fix_end(end_request, stop.cut, Key::NEVER);
        }
        let (cut, end) = (stop.cut, self.end_at(stop, &mut report)?);
        if let Some(snapshotter) = &mut self.snapshotter
            && (snapshotter.is_due(cut, now) || end.is_some() && snapshotter.is_behind(cut))
        {
            self.phase = Phase::Save { cut, end };
            return snapshotter.begin().map(Command::Save);
        }
        Ok(self.go_on(cut, end, &report, now))
    }

    /// Takes the sample that is due, and says whether the run ends at this stop.
    fn end_at(&mut self, stop: Stop, report: &mut Report) -> Result<Option<End>, RunError> {
        let end = |why, time| Some(End { why, time });
        let stopped = stop.halt.is_some().then_some(Ended::Stop);
        if let Some(why) = stopped.or(self.resumed.and_then(|earlier| earlier.ended)) {
            return Ok(end(why, stop.cut.time));
        }
        let next = report.gvt.earliest.key;
        if self.is_sample_due(&stop) {
            let time = self.next_sample();
            let states = self.by_id(std::mem::take(&mut report.states))?;
            let is_stopped = self.sample(time, &*states)?;
            self.sampled = Some(states);
            if is_stopped {
                return Ok(end(Ended::Condition, time));
            }
        }
        // An early pause must not cost the last sample, which a run without that pause would take.
        let owes_sample = self.next_sample() <= self.config.end
            && self.next_sample() < Time::NEVER
            && self.sample_time(self.samples_taken.saturating_sub(1)) <= report.totals.latest
            && report.totals.stats.committed > 0;
        let requested_end = self.requested_end.filter(|&(cut, _)| cut <= stop.cut);
        Ok(match requested_end {
            _ if next == Key::NEVER && !owes_sample => end(Ended::NoEvents, report.totals.latest),
            _ if stop.cut >= Key::at(self.config.end) => end(Ended::EndTime, self.config.end),
            Some((cut, why)) => end(why, cut.time),
            None => None,
        })
    }

    /// Makes the snapshot count whose parts the workers have written.
    pub(super) fn commit(
        &mut self,
        cut: Key,
        end: Option<End>,
        report: &mut Report,
    ) -> Result<(), RunError> {
        let position = SnapshotPosition {
            cut,
            latest: report.totals.latest,
            digest: report.totals.digest,
            samples: self.samples_taken,
            stats: Stats {
                seconds: self.seconds,
                ..report.totals.stats
            },
            ended: end
                .map(|end| end.why)
                .filter(|why| matches!(why, Ended::Stop | Ended::Condition)),
        };
        let snapshotter = self.snapshotter.as_mut().expect("it asked for the parts");
        snapshotter.commit(
            position,
            std::mem::take(&mut report.parts),
            &mut self.config.sinks,
        )
    }

    /// Starts the end of the run, a step of a change, or the next segment.
    pub(super) fn go_on(
        &mut self,
        cut: Key,
        end: Option<End>,
        report: &Report,
        now: Duration,
    ) -> Command {
        if let Some(end) = end {
            return self.finish(0, end);
        }
        let progress = RunPoint {
            now,
            committed: report.totals.stats.committed,
            gvt: cut,
        };
        if self.started.is_none() {
            self.modes.start(progress, now - self.made_since);
            self.started = Some(now);
        }
        if let Some(command) = self.modes.next_command(progress, report.unlogged) {
            self.phase = Phase::Change(cut);
            return command;
        }
        let horizon = Key::at(self.next_sample().min(self.config.end));
        // With no log, what runs beyond a requested end cannot be taken back.
        self.run(
            self.requested_end
                .map_or(horizon, |(cut, _)| cut.min(horizon)),
            None,
        )
    }

    fn sample_time(&self, number: u64) -> Time {
        let every = self.config.sample_every;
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
    fn sample(&mut self, time: Time, states: &dyn Values) -> Result<bool, RunError> {
        self.samples_taken += 1;
        let mut cx = Sample::new(time, Recorder::new(self.config.recording));
        panics::call(|| self.model.sample(states, &mut cx))
            .map_err(|fault| self.fail(Failure::new(Method::Sample, time.get(), fault)))?;
        let is_stopped = cx.is_stopped();
        self.write(cx.into_records())?;
        Ok(is_stopped)
    }
}
