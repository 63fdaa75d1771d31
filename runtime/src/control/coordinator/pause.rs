//! What happens between two segments: samples, snapshots and changes, and whether to go on.

use std::time::Duration;

use super::modes::RunPoint;
use super::{Coordinator, End, Phase, Stop};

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
            return Err(RunError::Model(failure));
        }
        Ok(self.collect_at(stop))
    }

    pub(super) fn collect_at(&mut self, stop: Stop) -> Command {
        self.status.heartbeats[0].rest();
        let with_states = self.is_sample_due(&stop);
        self.phase = Phase::Collect(stop);
        Command::Collect { with_states }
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
        let is_late = !self.modes.logs_all() || self.modes.is_replaying();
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
        let end = |why, time| {
            Some(End {
                why,
                time,
                owes_sample: false,
            })
        };
        let stopped = stop.halt.is_some().then_some(Ended::Stop);
        if let Some(why) = stopped.or(self.resumed.and_then(|earlier| earlier.ended)) {
            return Ok(end(why, stop.cut.time));
        }
        let next = report.gvt.earliest.key;
        if self.is_sample_due(&stop) {
            let time = self.samples.next();
            if self.sample(time, report)? {
                return Ok(end(Ended::Condition, time));
            }
        }
        let (last, has_reached_end) = (self.config.end, stop.cut >= Key::at(self.config.end));
        let is_at_end = self.samples.is_just_after(last);
        // An early pause must not cost the last sample, which a run without that pause would take.
        let awaits_sample = (self.samples.next() <= last || is_at_end && !has_reached_end)
            && self.samples.next() < Time::NEVER
            && self.samples.latest() <= report.totals.latest
            && report.totals.stats.committed > 0;
        let may_get_events = self.config.on_suspend.is_some() && last < Time::NEVER;
        let requested_end = self.requested_end.filter(|&(cut, _)| cut <= stop.cut);
        let end = match requested_end {
            _ if next == Key::NEVER && !awaits_sample && !may_get_events => {
                end(Ended::NoEvents, report.totals.latest)
            }
            _ if has_reached_end => end(Ended::EndTime, last),
            Some((cut, why)) => end(why, cut.time),
            None => None,
        };
        Ok(end.map(|end| End {
            owes_sample: is_at_end && has_reached_end,
            ..end
        }))
    }

    /// It follows the snapshot, as `finish` does: a run that is resumed takes it at its usual time.
    pub(super) fn take_last_sample(
        &mut self,
        mut end: End,
        mut report: Report,
    ) -> Result<Command, RunError> {
        if self.sample(self.config.end, &mut report)? {
            (end.why, end.time) = (Ended::Condition, self.config.end);
        }
        Ok(self.finish(end))
    }

    fn position(&self, cut: Key, end: Option<End>, report: &Report) -> SnapshotPosition {
        SnapshotPosition {
            cut,
            latest: report.totals.latest,
            digest: report.totals.digest,
            samples: self.samples.taken,
            stats: Stats {
                seconds: self.seconds,
                ..report.totals.stats
            },
            ended: end
                .map(|end| end.why)
                .filter(|why| matches!(why, Ended::Stop | Ended::Condition)),
        }
    }

    /// Makes the snapshot count whose parts the workers have written.
    pub(super) fn commit(
        &mut self,
        cut: Key,
        end: Option<End>,
        report: &mut Report,
    ) -> Result<(), RunError> {
        let position = self.position(cut, end, report);
        let snapshotter = self.snapshotter.as_mut().expect("it asked for the parts");
        snapshotter.commit(
            position,
            std::mem::take(&mut report.parts),
            std::mem::take(&mut report.bookmarks),
            &mut self.config.sinks.lock_intact().map_err(RunError::Output)?,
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
        if let Some((end, on_suspend)) = end.zip(self.config.on_suspend.as_ref()) {
            let _ = on_suspend.send(self.position(cut, Some(end), report));
            self.phase = Phase::Suspend(end);
            return Command::Suspend;
        }
        match end {
            Some(end) if end.owes_sample => {
                self.phase = Phase::LastSample(end);
                return Command::Collect { with_states: true };
            }
            Some(end) => return self.finish(end),
            None => {}
        }
        let progress = RunPoint {
            now,
            committed: report.totals.stats.committed,
            gvt: cut,
        };
        if self.started.is_none() {
            self.modes.start(progress, self.resumed.is_none());
            (self.started, self.rounds.last) = (Some(now), now);
        }
        if let Some(command) = self.modes.next_command(progress, report.unlogged) {
            self.phase = Phase::Change(cut);
            return command;
        }
        self.segment_since = now;
        self.rounds.pauses += u64::from(now > self.rounds.last);
        self.rounds.paused += now - self.rounds.last;
        let horizon = Key::at(self.samples.next().min(self.config.end));
        // A segment may have but one round.
        let load_request = self.modes.load_request(progress);
        // With no log, what runs beyond a requested end cannot be taken back.
        self.run(
            self.requested_end
                .map_or(horizon, |(cut, _)| cut.min(horizon)),
            load_request,
        )
    }

    fn is_sample_due(&self, stop: &Stop) -> bool {
        let time = self.samples.next();
        stop.halt.is_none() && time < Time::NEVER && stop.cut >= Key::at(time)
    }

    /// Samples the states in `report`. Returns whether that stopped the run.
    fn sample(&mut self, time: Time, report: &mut Report) -> Result<bool, RunError> {
        let states = self.by_id(std::mem::take(&mut report.states))?;
        self.samples.taken += 1;
        let mut cx = Sample::new(time, self.warm_up, Recorder::new(self.config.recording));
        panics::call(|| self.model.sample(&*states, &mut cx))
            .map_err(|fault| Failure::new(Method::Sample, time.get(), fault).into_error())?;
        self.sampled = Some(states);
        let is_stopped = cx.is_stopped();
        self.write(cx.into_records(), report.totals.stats.committed)?;
        Ok(is_stopped)
    }
}
