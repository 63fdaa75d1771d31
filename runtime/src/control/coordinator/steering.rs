//! A round in which the workers run: advances GVT, and ends the segment when that is due.

use std::time::Duration;

use super::modes;
use super::{Coordinator, Phase, Stop};
use crate::control::protocol::{Broadcast, Command, EndRequest, Halt, LoadRequest, Report};
use crate::event::message::EventId;
use crate::event::order::{Key, Time};
use crate::outcome::breakdown::Moment;
use crate::outcome::mode::Mode;
use crate::outcome::{Progress, Stats};

/// A pause takes about five rounds. So one worker's retractions cost a cluster of any size a few percent at most.
const ROUNDS_BETWEEN_PURGES: u32 = 160;

impl Coordinator {
    pub(super) fn steer(
        &mut self,
        mut horizon: Key,
        mut report: Report,
        now: Duration,
    ) -> Broadcast {
        (self.rounds.count, self.rounds.bytes, self.rounds.last) =
            (self.rounds.count + 1, report.round_bytes, now);
        let found = report.gvt.found();
        let progress = modes::RunPoint {
            now,
            committed: report.totals.stats.committed,
            gvt: found.unwrap_or(self.gvt).key.min(horizon),
        };
        let loads = std::mem::take(&mut report.loads);
        let load_request = self
            .started
            .and_then(|_| self.modes.review(progress, loads));
        let Some(gvt) = found else {
            let command = self.run(horizon, load_request);
            return Broadcast { gvt: None, command };
        };
        assert!(
            gvt.key >= self.gvt.key.min(horizon),
            "GVT went back from {:?} to {gvt:?}",
            self.gvt
        );
        // Whether the run can end at GVT.
        let is_free = self.modes.logs_all() && !self.modes.is_replaying();
        if let Some(end_request) = report.end_request.filter(|_| is_free) {
            // GVT may be past the cut of a pause, where the workers have stopped.
            let place = gvt.key.min(self.modes.horizon());
            horizon = horizon.min(self.fix_end(end_request, place, horizon));
        }
        let needs_recovery = self.needs_recovery(gvt.key, &report);
        self.modes.observe(gvt.key, report.unlogged);
        let limit = horizon.min(self.modes.horizon());
        let reached = gvt.key.min(limit);
        let halt = report
            .halt
            .take()
            .filter(|halt| halt.event_id.key < reached);
        let cut = match &halt {
            Some(Halt {
                event_id,
                failure: None,
            }) if !needs_recovery => event_id.key.next(),
            Some(Halt { event_id, .. }) => event_id.key,
            None => reached,
        };
        self.advance(EventId { key: cut, ..gvt }, report.totals.stats, now);
        let is_logged = self.modes.logs_all();
        let wants_pause = match self.modes.is_replaying() {
            // Only a log can need memory that the first pass did not.
            true => is_logged && self.needs_memory(&report, now),
            false => self.wants_pause(cut, &report, now),
        };
        let command = if needs_recovery {
            let frontier = report.unlogged.frontier.unwrap_or(cut);
            let point = self.modes.recover(cut, frontier, now);
            let point = (!report.unlogged.lacks_recovery_point).then_some(point);
            self.recoveries += 1;
            self.quiesce(Phase::Recover { cut, point }, cut)
        } else if halt.is_some() || cut == limit || wants_pause && is_logged {
            match self.modes.is_still_at_gvt() {
                true => self.collect_at(Stop { cut, halt }),
                false => self.quiesce(Phase::Quiesce(Stop { cut, halt }), cut),
            }
        } else {
            if wants_pause {
                self.modes.stop_soon();
            }
            self.status.heartbeats[0].beat(self.beat, gvt);
            self.run(horizon, load_request)
        };
        Broadcast {
            gvt: Some(cut),
            command,
        }
    }

    pub(super) fn run(&mut self, horizon: Key, load_request: Option<LoadRequest>) -> Command {
        self.phase = Phase::Run { horizon };
        Command::Run {
            horizon: horizon.min(self.modes.horizon()),
            load_request,
            holds: self.modes.is_holding(),
            record_allowance: self.writer.allowance(),
            spacing: self.modes.spacing(),
            threads: self.modes.threads(),
        }
    }

    fn quiesce(&mut self, phase: Phase, cut: Key) -> Command {
        self.status.heartbeats[0].rest();
        self.phase = phase;
        Command::Quiesce(cut)
    }

    /// Fixes where a request from outside ends a run that has reached `place`, and gives that cut.
    pub(super) fn fix_end(&mut self, end_request: EndRequest, place: Key, horizon: Key) -> Key {
        // Ending between two times makes the run equal to one that was given that end.
        let cut = if end_request.at_once {
            place
        } else {
            Key::at(place.time.next())
        };
        let cut = self
            .requested_end
            .map_or(cut, |(earlier, _)| earlier.min(cut));
        let cut = cut.min(horizon).max(Key::after_init(self.start));
        self.requested_end = Some((cut, end_request.why));
        cut
    }

    /// Whether workers with no log have run, or are stuck in, an event that must not stand.
    fn needs_recovery(&self, gvt: Key, report: &Report) -> bool {
        let unlogged = report.unlogged;
        // The other workers may have run beyond a `stop` or a failure.
        let has_halted = match self.modes.mode() {
            Mode::Conservative => report.halt.is_some(),
            // A straggler may yet undo one that is logged.
            _ => {
                self.modes.risks_recovery()
                    && report
                        .halt
                        .as_ref()
                        .is_some_and(|halt| halt.event_id.key < gvt)
            }
        };
        let is_stuck = report
            .end_request
            .is_some_and(|end_request| end_request.at_once || unlogged.has_backlog)
            && self.modes.is_catching_up()
            && unlogged.frontier > Some(gvt);
        (unlogged.needs_recovery || has_halted || is_stuck) && self.modes.can_recover(unlogged)
    }

    fn needs_memory(&self, report: &Report, now: Duration) -> bool {
        let wait = self
            .modes
            .round_times
            .shortest()
            .saturating_mul(ROUNDS_BETWEEN_PURGES);
        report.wants_pause || report.wants_purge && now - self.segment_since >= wait
    }

    fn wants_pause(&mut self, cut: Key, report: &Report, now: Duration) -> bool {
        // With no log, an ending's place is known only at a pause.
        let is_new = |end_request: EndRequest| end_request.at_once || self.requested_end.is_none();
        self.needs_memory(report, now)
            || self.modes.needs_stop()
            || report.end_request.is_some_and(is_new) && !self.modes.logs_all()
            || self
                .snapshotter
                .as_mut()
                .is_some_and(|snapshotter| snapshotter.is_due(cut, now))
    }

    /// Notes the new GVT, and shows it.
    fn advance(&mut self, gvt: EventId, stats: Stats, now: Duration) {
        self.beat += u64::from(gvt != self.gvt);
        self.gvt = gvt;
        if let Some(started) = self.started {
            let earlier = self.resumed.map_or(0.0, |earlier| earlier.stats.seconds);
            self.seconds = earlier + now.saturating_sub(started).as_secs_f64();
        }
        if self.modes.is_replaying() {
            return;
        }
        let (seconds, time) = (self.seconds, gvt.key.time.get());
        if let Some(breakdown) = &mut self.breakdown {
            let committed = stats.committed;
            breakdown.timeline.note(Moment {
                seconds,
                gvt: time,
                committed,
            });
        }
        self.status.show(Progress {
            start: self.start.get(),
            time,
            end: (self.config.end < Time::NEVER).then(|| self.config.end.get()),
            stats: Stats { seconds, ..stats },
        });
    }
}
