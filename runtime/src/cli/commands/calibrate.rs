//! `calibrate`: the costs of a simulated cluster, from short real runs of a model.
//!
//! Each cost is fitted to the time that workers spend on it: events, saves and messages. The simulation finds the
//! rollbacks and most of the waiting. What is left, such as waits for a core that has slowed, is spread over the costs.

use std::time::Duration;

use clap::{Args, Command};

use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::flags::limits::duration;
use crate::cli::subject::{self, Subject};
use crate::cli::terminal::{self, count, short};
use crate::outcome::breakdown::{Breakdown, Moment, WorkerTime};
use crate::run::launch;
use crate::run::settings::{Settings, cores};
use crate::{Backend, Costs, Ended, Mode, Stats, VirtualCluster};

/// Each real run is made so often, and the middle one counts.
const TURNS: usize = 5;
/// The costs change how often workers poll and save, so they are fitted so many times.
const FITS: usize = 2;
const LEAST_EVENTS: u64 = 1000;
/// No cost of a cluster is below these microseconds, and no factor.
const LEAST: f64 = 0.001;

#[derive(Args)]
pub struct Calibrate {
    #[command(flatten)]
    subject: Subject,
    /// Measure as much of the run as the sequential engine gets through in this time
    #[arg(long, value_name = "DURATION", value_parser = duration, default_value = "1s")]
    max_wall: Duration,
}

/// What a run took, in microseconds for each event that it began.
#[derive(Clone, Copy, Debug)]
struct Timing {
    stats: Stats,
    time: f64,
    /// Whether the clock has ended it.
    is_cut: bool,
    /// By the clock, for each event that was committed in the second half. That leaves out what a run does once.
    late: f64,
    running: f64,
    saving: f64,
    communicating: f64,
}

/// How a run is made.
#[derive(Clone, Copy)]
enum Engine {
    Sequential,
    Workers(u32, Option<Mode>),
}

struct Runs<'a> {
    calibrate: &'a Calibrate,
    catalog: &'a Catalog,
    /// Until a run has found the `end`, it is stopped after this long.
    max_wall: Duration,
    end: Option<f64>,
}

impl Runs<'_> {
    /// With `costs` it is simulated.
    fn run(&self, engine: Engine, costs: Option<&Costs>) -> Result<Timing, Error> {
        let chosen = self.calibrate.subject.choose(self.catalog)?;
        let mut settings = Settings::default();
        chosen.start.apply(&mut settings);
        (settings.end, settings.wants_breakdown) = (self.end.or(settings.end), true);
        settings.supervisor.max_wall = self.end.is_none().then_some(self.max_wall);
        settings.virtual_cluster = costs.map(|costs| VirtualCluster {
            costs: costs.clone(),
            ..VirtualCluster::default().with_nodes(1)
        });
        match engine {
            Engine::Sequential => settings.backend = Backend::Sequential,
            Engine::Workers(workers, mode) => {
                settings.backend = costs.map_or(Backend::Threads, |_| Backend::Simulated);
                (settings.workers, settings.tuning.mode) = (Some(workers), mode);
                // A lone worker would log nothing, and so not show what that costs.
                settings.tuning.selective = workers > 1;
            }
        }
        let outcome = launch::run(chosen.model, settings)?;
        let stats = outcome.summary.stats;
        let Breakdown {
            workers, timeline, ..
        } = *outcome.breakdown.unwrap_or_default();
        let each = |seconds: f64| 1e6 * seconds / stats.executed.max(1) as f64;
        let spent = |on: fn(&WorkerTime) -> Duration| {
            each(workers.iter().map(on).sum::<Duration>().as_secs_f64())
        };
        Ok(Timing {
            stats,
            time: outcome.summary.time,
            is_cut: outcome.summary.ended == Ended::MaxWall,
            late: 1e6 * late_pace(&timeline.moments, &stats),
            running: if workers.is_empty() {
                each(stats.seconds)
            } else {
                spent(|time| time.running)
            },
            saving: spent(|time| time.saving),
            communicating: spent(|time| time.communicating - time.pausing),
        })
    }

    /// They take turns, since a machine's speed drifts.
    fn real<const N: usize>(&self, engines: [Engine; N]) -> Result<[Timing; N], Error> {
        let mut timings = engines.map(|_| Vec::new());
        for (index, engine) in engines.iter().enumerate().cycle().take(TURNS * N) {
            timings[index].push(self.run(*engine, None)?);
        }
        Ok(timings.map(|mut turns| {
            turns.sort_by(|a, b| a.late.total_cmp(&b.late));
            turns[TURNS / 2]
        }))
    }
}

impl Calibrate {
    pub fn main(self, catalog: &Catalog) -> Result<(), Error> {
        if cores() < 2 {
            return Err(Error::input(
                "calibration times messages between two cores, and this process may use only one",
            ));
        }
        self.subject.check_rereadable()?;
        let mut runs = Runs {
            calibrate: &self,
            catalog,
            max_wall: self.max_wall,
            end: None,
        };
        let mut first = runs.run(Engine::Sequential, None)?;
        if first.is_cut {
            // The time that it takes to make the objects does not count.
            runs.max_wall += self
                .max_wall
                .saturating_sub(Duration::from_secs_f64(first.stats.seconds));
            first = runs.run(Engine::Sequential, None)?;
        }
        if first.stats.committed < LEAST_EVENTS {
            return Err(Error::input(format_args!(
                "the run had {} events, and calibration needs {}: give a later --end or a longer --max-wall",
                count(first.stats.committed),
                count(LEAST_EVENTS)
            )));
        }
        runs.end = Some(first.time);
        let mode = parallel_mode(runs.run(Engine::Workers(2, None), None)?.stats);
        let (logging, parallel) = (
            Engine::Workers(1, Some(Mode::Optimistic)),
            Engine::Workers(2, Some(mode)),
        );
        let [alone, logged, together] = runs.real([Engine::Sequential, logging, parallel])?;

        let mut costs = VirtualCluster::default().costs;
        let declared = runs.run(Engine::Sequential, Some(&costs))?.running - costs.event_us;
        fit_events(&mut costs, alone.running, declared);
        let simulated = runs.run(Engine::Workers(1, Some(Mode::Sequential)), Some(&costs))?;
        for cost in [&mut costs.event_us, &mut costs.slowdown] {
            *cost = (*cost * alone.late / simulated.late).max(LEAST);
        }
        costs.log_us = (logged.running - alone.running).max(0.0);
        for _ in 0..FITS {
            let simulated = runs.run(parallel, Some(&costs))?;
            fit_workers(&mut costs, &together, &simulated);
        }
        for _ in 0..FITS {
            let simulated = runs.run(parallel, Some(&costs))?;
            scale_workers(&mut costs, together.late / simulated.late);
        }
        let Costs {
            event_us,
            slowdown,
            parallel_factor,
            log_us,
            save_us,
            poll_us,
            batch_us,
            message_us,
            ..
        } = costs;
        terminal::print(format_args!(
            "# Calibrated on {} events, up to time {}. Two workers ran the second half {:.2} times as fast as the sequential engine.\n\
             version = 1\n\n[costs]\nevent_us = {event_us:.4}\nslowdown = {slowdown:.4}\nparallel_factor = {parallel_factor:.4}\n\
             log_us = {log_us:.4}\nsave_us = {save_us:.4}\npoll_us = {poll_us:.4}\nbatch_us = {batch_us:.4}\nmessage_us = {message_us:.4}\n",
            count(alone.stats.committed),
            short(first.time),
            alone.late / together.late,
        ))
    }
}

/// That in which several workers ran most events. If they hardly did, the one that is open to any model.
fn parallel_mode(stats: Stats) -> Mode {
    match stats.committed / 2 {
        half if stats.conservative > half => Mode::Conservative,
        half if stats.shared > half => Mode::Shared,
        _ => Mode::Optimistic,
    }
}

/// The seconds that an event took in the second half of a run, or in all of one that has too few `moments`.
fn late_pace(moments: &[Moment], stats: &Stats) -> f64 {
    let within = |share: f64| {
        moments
            .iter()
            .rfind(|moment| moment.committed as f64 <= share * stats.committed as f64)
    };
    match (within(0.5), within(0.99)) {
        (Some(half), Some(last))
            if last.committed > half.committed + stats.committed / 4
                && last.seconds > half.seconds =>
        {
            (last.seconds - half.seconds) / (last.committed - half.committed) as f64
        }
        _ => stats.seconds / stats.committed.max(1) as f64,
    }
}

/// An event has taken the `real` microseconds, and has `declared` so many of its work.
fn fit_events(costs: &mut Costs, real: f64, declared: f64) {
    if declared > real / 2.0 {
        costs.event_us = costs.event_us.min(real / 2.0).max(LEAST);
        costs.slowdown = ((real - costs.event_us) / declared).max(LEAST);
    } else {
        costs.event_us = (real - declared).max(LEAST);
    }
}

/// Scales each cost by what its work has `real`ly taken, over what it was `simulated` to take.
fn fit_workers(costs: &mut Costs, real: &Timing, simulated: &Timing) {
    let scale = |cost: &mut f64, of: fn(&Timing) -> f64| {
        if of(simulated) > 0.0 {
            *cost = (*cost * of(real) / of(simulated)).max(LEAST);
        }
    };
    scale(&mut costs.parallel_factor, |timing| timing.running);
    scale(&mut costs.save_us, |timing| timing.saving);
    for cost in [
        &mut costs.poll_us,
        &mut costs.batch_us,
        &mut costs.message_us,
    ] {
        scale(cost, |timing| timing.communicating);
    }
}

/// Scales all that only several workers pay.
fn scale_workers(costs: &mut Costs, factor: f64) {
    for cost in [
        &mut costs.parallel_factor,
        &mut costs.save_us,
        &mut costs.poll_us,
        &mut costs.batch_us,
        &mut costs.message_us,
    ] {
        *cost = (*cost * factor).max(LEAST);
    }
}

pub fn describe(command: Command, program: &str, catalog: &Catalog) -> Command {
    let model = catalog.model_in_examples();
    subject::describe(command, catalog).after_help(format!(
        "Times the model's events, saves and messages on one core and on two, and prints a cluster file with those \
         costs. It takes about twenty-five times --max-wall, and needs two idle cores.\n\n\
         Examples:\n  {program} calibrate{model} > here.toml\n  \
         {program} compare{model} --backend simulated --cluster here.toml --nodes 1 --sweep workers=2,8,32"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_costs_what_it_took_whatever_it_declares() {
        for (real, declared) in [(0.2, 0.0), (0.2, 0.05), (2.5, 2.0), (10.0, 200.0)] {
            let mut costs = VirtualCluster::default().costs;
            fit_events(&mut costs, real, declared);
            assert!(
                (costs.event_us + costs.slowdown * declared - real).abs() < 1e-9,
                "{costs:?}"
            );
        }
    }

    #[test]
    fn the_pace_leaves_out_a_slow_start_and_a_slow_end() {
        let stats = Stats {
            committed: 1000,
            seconds: 9.0,
            ..Stats::default()
        };
        let moments = [(0, 0.0), (100, 5.0), (500, 5.5), (900, 6.0), (1000, 9.0)].map(
            |(committed, seconds)| Moment {
                seconds,
                gvt: 0.0,
                committed,
            },
        );
        assert_eq!(late_pace(&moments, &stats), 0.00125);
        assert_eq!(late_pace(&moments[..2], &stats), 0.009);
    }

    #[test]
    fn each_cost_follows_its_own_work_and_one_that_was_not_needed_stays() {
        let timing = |running, saving, communicating| Timing {
            stats: Stats::default(),
            time: 0.0,
            is_cut: false,
            late: 0.0,
            running,
            saving,
            communicating,
        };
        let usual = VirtualCluster::default().costs;
        let mut costs = usual.clone();
        fit_workers(&mut costs, &timing(1.0, 0.5, 2.0), &timing(2.0, 0.0, 0.5));
        assert_eq!(
            [costs.parallel_factor, costs.save_us, costs.message_us],
            [0.5, usual.save_us, 4.0 * usual.message_us]
        );
    }
}
