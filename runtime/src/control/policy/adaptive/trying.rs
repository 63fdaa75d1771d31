//! Starts the trial of an alternative, and keeps or leaves that by its finding.

use super::Adaptive;
use super::alternative::Alternative;
use crate::control::policy::meter::Period;
use crate::control::policy::placer::ParallelMap;
use crate::control::policy::trials::{Trial, TrialHistory, TrialResult};
use crate::control::policy::{Change, Status};
use crate::outcome::mode::{Mode, Reason};

/// A trial, and what to go back to if it loses.
pub struct ActiveTrial {
    alternative: Alternative,
    pub trial: Trial,
    mode: Mode,
    rate: f64,
    parallel_map: ParallelMap,
    /// Why the run is in the new mode, if that wins.
    reason: Reason,
}

impl Adaptive {
    /// The seconds that it takes to go over to an alternative from the `present` mode, and back.
    fn cost_of(&self, alternative: Alternative, present: Mode) -> f64 {
        if present == Mode::Conservative
            && self.active().nodes == 1
            && !matches!(alternative, Alternative::Mode(_))
        {
            // It takes no pause, but shows only after a window or two.
            return 2.0 * self.placer.windows().events / self.meter.rate_to_beat();
        }
        let stays = matches!(alternative, Alternative::Mode(mode) if ![mode, present].into_iter().any(Mode::gathers_objects));
        // To turn the log on is to save every state, which takes about as long as a copy.
        (self.copies.cost + self.move_cost * if stays { 0 } else { 2 }).as_secs_f64()
    }

    /// Starts the trial that promises most, among those that are due.
    pub(super) fn start_trial(&mut self, period: &Period, status: &Status) -> Option<Change> {
        let reading = self.reading(status);
        let forecasts = Alternative::ALL.map(|alternative| {
            let (rate, reason) = self.forecast(alternative, period, status)?;
            let rate = 1.0 / (1.0 / rate + period.serial_cost(status.mode));
            Some((
                alternative,
                (
                    self.histories[alternative.index()].bound_forecast(rate),
                    reason,
                ),
            ))
        });
        let due = forecasts
            .into_iter()
            .flatten()
            .filter(|(alternative, (rate, _))| {
                let (cost, factor) = (
                    self.cost_of(*alternative, status.mode),
                    rate / period.rate(),
                );
                // Workers that are far behind one get far less time.
                let is_too_soon = matches!(
                    alternative,
                    Alternative::Mode(Mode::Sequential) | Alternative::FewerWorkers
                ) && reading.now.as_secs_f64() * factor.powi(3)
                    < self.meter.warm_up();
                !is_too_soon
                    && self.histories[alternative.index()].is_due(reading.now, cost, factor)
            });
        let (alternative, (_, reason)) = due.max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let mode = match alternative {
            Alternative::Mode(mode) => mode,
            _ => status.mode,
        };
        // Near equals differ by noise, so they go to the mode that has less to lose by it.
        let margin = match (status.mode, mode) {
            (Mode::Optimistic, Mode::Conservative) => 0.9,
            (_, Mode::Sequential) => 0.97,
            (Mode::Optimistic, Mode::Shared) | (Mode::Shared, Mode::Optimistic) => 1.01,
            _ => 1.05,
        };
        let history = &self.histories[alternative.index()];
        let saves_all = mode.is_logged() && !status.mode.is_logged();
        let warm_up = if saves_all {
            self.copies.cost.as_secs_f64() / 2.0
        } else {
            0.0
        };
        let rate = self.meter.rate_to_beat();
        self.active_trial = Some(ActiveTrial {
            alternative,
            trial: Trial::new(history, reading, margin * rate, warm_up),
            mode: status.mode,
            rate,
            parallel_map: self.placer.parallel_map().clone(),
            reason,
        });
        if mode == status.mode {
            (self.placer).resize(alternative.workers(self.active(), &self.capacity));
        } else if self.workers() == 1 && mode != Mode::Conservative {
            // Only windows run on one worker of several.
            (self.placer).resize(Alternative::MoreWorkers.workers(self.active(), &self.capacity));
        }
        self.meter.forget();
        Some(self.change(mode, status))
    }

    /// Ends the trial, if it has a finding.
    pub(super) fn judge_trial(&mut self, status: &Status) -> Option<Change> {
        let reading = self.reading(status);
        let result = self.active_trial.as_mut()?.trial.judge(reading)?;
        let ActiveTrial {
            alternative,
            mode,
            parallel_map,
            reason,
            rate,
            trial,
        } = self.active_trial.take()?;
        let cost = self.cost_of(alternative, mode);
        if let TrialResult::Lost(loss) = result {
            self.histories[alternative.index()].fail(reading.now, loss + cost);
            self.histories[alternative.index()].note_rate(trial.rate_by(reading));
            self.diagnosis.note_loss(status.mode, mode);
            self.placer.set_parallel_map(parallel_map);
            self.meter.forget();
            return Some(self.change(mode, status));
        }
        self.histories[alternative.index()].succeed();
        let loser = match alternative {
            Alternative::Mode(_) => {
                self.diagnosis.note(status.mode, reason);
                Alternative::Mode(mode)
            }
            Alternative::FewerWorkers => Alternative::MoreWorkers,
            Alternative::MoreWorkers => Alternative::FewerWorkers,
        };
        if parallel_map.active.nodes != self.active().nodes {
            // What is known of the modes was learned over other wires.
            self.histories = [TrialHistory::since(reading.now); _];
        }
        // Noise may have decided, so the loser gets another try soon.
        self.histories[loser.index()].fail(reading.now, cost / 2.0);
        self.histories[loser.index()].note_rate(rate);
        None
    }
}
