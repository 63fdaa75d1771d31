//! Which alternatives are open to a run, and what each might reach.

use super::Adaptive;
use super::alternative::Alternative;
use super::planning::FULL_ALONE;
use crate::control::policy::meter::Period;
use crate::control::policy::sharing::Price;
use crate::control::policy::{Status, forecast};
use crate::outcome::mode::{Mode, Reason};

impl Adaptive {
    /// The rate that an alternative might reach, if it is one, and why.
    pub(super) fn forecast(
        &mut self,
        alternative: Alternative,
        period: &Period,
        status: &Status,
    ) -> Option<(f64, Reason)> {
        let (cost, price) = (
            period.event_cost(status.mode),
            self.price_of_sharing(period, status),
        );
        let (present, active) = (
            self.active(),
            alternative.workers(self.active(), &self.capacity),
        );
        let growth = f64::from(active.workers()) / f64::from(present.workers());
        let has_full_windows = status.mode == Mode::Conservative
            && self.placer.windows().events >= FULL_ALONE * f64::from(2 * present.workers());
        let rate = match alternative {
            _ if (status.mode, price) == (Mode::Shared, Price::Negligible)
                && active.nodes == present.nodes =>
            {
                None
            }
            Alternative::Mode(mode) if mode == status.mode || !self.may_switch => None,
            // Groups are about to change the windows.
            _ if self.placer.awaits_groups()
                && alternative != Alternative::Mode(Mode::Conservative) =>
            {
                None
            }
            // One thread that takes all blocks does better.
            Alternative::Mode(Mode::Sequential) if has_full_windows && present.nodes == 1 => None,
            Alternative::Mode(Mode::Optimistic) if has_full_windows => {
                Some(forecast::optimistic(cost, self.workers()))
                    .filter(|rate| *rate > 1.5 * period.rate())
            }
            Alternative::Mode(Mode::Sequential) => self.may_move.then_some(0.9 / cost),
            Alternative::Mode(Mode::Optimistic) => Some(forecast::optimistic(cost, self.workers())),
            Alternative::Mode(Mode::Shared) => (price != Price::Prohibitive).then(|| {
                f64::from(active.nodes)
                    * self
                        .sharing_costs(period, status)
                        .forecast(active.workers_per_node)
            }),
            Alternative::Mode(Mode::Conservative) => {
                let forecast = self.forecast_conservative(period, status);
                if let (Err(reason), Mode::Optimistic) = (forecast, status.mode) {
                    self.diagnosis.note(Mode::Optimistic, reason);
                }
                return forecast.ok();
            }
            Alternative::FewerWorkers
                if status.mode == Mode::Conservative
                    && present.nodes == 1
                    && active.workers() > 0 =>
            {
                Some(self.rate_in_windows(cost, active.workers(), status))
            }
            _ if status.mode == Mode::Sequential || !self.may_move || active.workers() < 2 => None,
            // Its idle threads cost nothing.
            _ if status.mode == Mode::Shared && active.nodes == present.nodes => None,
            Alternative::FewerWorkers => Some(forecast::optimistic(cost, active.workers())),
            Alternative::MoreWorkers => (growth > 1.0).then(|| 0.8 * period.rate() * growth),
        };
        // To empty nodes costs too much for a trial that is expected to lose.
        let may_empty =
            |rate: &f64| *rate > period.rate() && self.placer.has_room_on(active, status.map);
        Some((
            rate.filter(|rate| active.nodes >= present.nodes || may_empty(rate))?,
            Reason::Faster,
        ))
    }

    /// The conservative mode's forecast and what it rests on, or why it has none.
    fn forecast_conservative(
        &self,
        period: &Period,
        status: &Status,
    ) -> Result<(f64, Reason), Reason> {
        if self.shares_state && self.placer.windows().events == 0.0 {
            return Err(Reason::Accesses);
        } else if period.has_long_events(status.mode) {
            return Err(Reason::LongEvents);
        } else if !status.began_with_init && !self.placer.room().admits_copies() {
            return Err(Reason::NoRoom);
        }
        let (cost, workers) = (period.event_cost(status.mode), self.workers());
        let rate = self.rate_in_windows(cost, workers, status);
        let (window, reason) = (
            self.placer.windows().events / f64::from(workers),
            self.reason_for_windows(),
        );
        // Windows that are nearly empty are not worth even a rare trial.
        (rate > 0.5 / cost && window > 2.0)
            .then_some((rate, reason))
            .ok_or(Reason::NoLookahead)
    }
}
