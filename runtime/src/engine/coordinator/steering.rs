//! A round in which the workers run: advances GVT, and ends the leg when that is due.

use std::time::Duration;

use super::modes;
use super::{Coordinator, Phase, Stop};
use crate::account::Moment;
use crate::api::model::Model;
use crate::message::Mark;
use crate::mode::Mode;
use crate::order::{Key, Time};
use crate::outcome::{Progress, Stats};
use crate::protocol::{Ask, Ending, Halt, Order, Report, Verdict};

impl<M: Model> Coordinator<M> {
    pub(super) fn steer(
        &mut self,
        mut horizon: Key,
        mut report: Report<M::State>,
        now: Duration,
    ) -> Verdict {
        let found = report.cut.gvt();
        let progress = modes::Progress {
            now,
            committed: report.stats.committed,
            gvt: found.unwrap_or(self.gvt).key.min(horizon),
        };
        let loads = std::mem::take(&mut report.loads);
        let asks_loads = self
            .started
            .and_then(|_| self.modes.review(progress, loads));
        let Some(gvt) = found else {
            let order = self.run(horizon, asks_loads);
            return Verdict { gvt: None, order };
        };
        assert!(
            gvt.key >= self.gvt.key.min(horizon),
            "GVT went back from {:?} to {gvt:?}",
            self.gvt
        );
        // Whether the run can end at GVT.
        let is_free = self.modes.mode().is_logged() && !self.modes.is_replaying();
        if let Some(ending) = report.ending.filter(|_| is_free) {
            horizon = horizon.min(self.wish_end(ending, gvt.key, horizon));
        }
        let needs_recovery = self.needs_recovery(gvt.key, &report);
        self.modes.observe(gvt.key, report.unlogged);
        let limit = horizon.min(self.modes.horizon());
        let reached = gvt.key.min(limit);
        let halt = report.halt.take().filter(|halt| halt.mark.key < reached);
        let cut = match &halt {
            Some(Halt {
                mark,
                failure: None,
            }) if !needs_recovery => mark.key.next(),
            Some(Halt { mark, .. }) => mark.key,
            None => reached,
        };
        self.advance(Mark { key: cut, ..gvt }, report.stats, now);
        let is_logged = self.modes.mode().is_logged();
        let wants_pause = match self.modes.is_replaying() {
            // Only a log can need memory that the first pass did not.
            true => is_logged && report.wants_pause,
            false => self.wants_pause(cut, &report, now),
        };
        let order = if needs_recovery {
            let frontier = report.unlogged.frontier.unwrap_or(cut);
            let point = self.modes.recover(cut, frontier, now);
            self.recoveries += 1;
            self.settle(Phase::Recover { cut, point }, cut)
        } else if halt.is_some() || cut == limit || wants_pause && is_logged {
            self.settle(Phase::Settle(Stop { cut, halt }), cut)
        } else {
            if wants_pause {
                self.modes.stop_soon();
            }
            self.console.pulses[0].beat(self.beat, gvt);
            self.run(horizon, asks_loads)
        };
        Verdict {
            gvt: Some(cut),
            order,
        }
    }

    pub(super) fn run(&mut self, horizon: Key, asks_loads: Option<Ask>) -> Order {
        self.phase = Phase::Run { horizon };
        Order::Run {
            horizon: horizon.min(self.modes.horizon()),
            asks_loads,
            holds: self.modes.is_holding(),
        }
    }

    fn settle(&mut self, phase: Phase, cut: Key) -> Order {
        self.console.pulses[0].rest();
        self.phase = phase;
        Order::Settle(cut)
    }

    /// Fixes where a wish from outside ends a run that has reached `place`, and gives that cut.
    pub(super) fn wish_end(&mut self, ending: Ending, place: Key, horizon: Key) -> Key {
        // Ending between two times makes the run equal to one that was given that end.
        let cut = if ending.at_once {
            place
        } else {
            Key::at(place.time.next())
        };
        let cut = self.wished_end.map_or(cut, |(earlier, _)| earlier.min(cut));
        let cut = cut.min(horizon.max(Key::START)).max(Key::START);
        self.wished_end = Some((cut, ending.why));
        cut
    }

    /// Whether workers with no log have run, or are stuck in, an event that must not stand.
    fn needs_recovery(&self, gvt: Key, report: &Report<M::State>) -> bool {
        let unlogged = report.unlogged;
        // The other workers may have run beyond a `stop` or a failure.
        let has_halted = self.modes.mode() == Mode::Conservative && report.halt.is_some();
        let is_stuck = report.ending.is_some_and(|ending| ending.at_once)
            && self.modes.is_catching_up()
            && unlogged.frontier > Some(gvt);
        (unlogged.needs_recovery || has_halted || is_stuck) && !unlogged.lacks_recovery_point
    }

    fn wants_pause(&mut self, cut: Key, report: &Report<M::State>, now: Duration) -> bool {
        // With no log, an ending's place is known only at a pause.
        let is_new = |ending: Ending| ending.at_once || self.wished_end.is_none();
        report.wants_pause
            || self.modes.has_plan()
            || report.ending.is_some_and(is_new) && !self.modes.mode().is_logged()
            || self
                .keeper
                .as_mut()
                .is_some_and(|keeper| keeper.is_due(cut, now))
    }

    /// Notes the new GVT, and shows it.
    fn advance(&mut self, gvt: Mark, stats: Stats, now: Duration) {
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
        if let Some(account) = &mut self.account {
            let committed = stats.committed;
            account.timeline.note(Moment {
                seconds,
                gvt: time,
                committed,
            });
        }
        self.console.show(Progress {
            time,
            end: (self.brief.end < Time::NEVER).then(|| self.brief.end.get()),
            stats: Stats { seconds, ..stats },
        });
    }
}
