//! One point of a study: each seed sequentially, and with preemption off and on.

use std::num::NonZero;
use std::thread;

use peekwarp::cli::Error;
use peekwarp::cli::figures::Estimate;
use peekwarp::{Backend, Model, RunError, Simulation, Stats};

pub struct Runner {
    pub seeds: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Sequential,
    Off,
    On,
}

impl Mode {
    pub const ALL: [Self; 3] = [Self::Sequential, Self::Off, Self::On];
}

/// The runs of one point, by seed and then by mode.
pub struct Point(Vec<(Mode, Stats)>);

impl Runner {
    /// Runs the seeds side by side, which a virtual clock does not notice.
    pub fn measure<M: Model>(
        &self,
        name: &str,
        modes: &[Mode],
        make: impl Fn() -> Simulation<M> + Sync,
    ) -> Result<Point, Error> {
        eprintln!("running {name}");
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let seeds: Vec<_> = (1..=self.seeds).collect();
        let (mut runs, make) = (Vec::new(), &make);
        for seeds in seeds.chunks(cores) {
            let turns: Vec<_> = thread::scope(|scope| {
                let start = |&seed| scope.spawn(move || turn(modes, || make().seed(seed)));
                let threads: Vec<_> = seeds.iter().map(start).collect();
                threads.into_iter().map(|thread| thread.join()).collect()
            });
            for (seed, turn) in seeds.iter().zip(turns) {
                let turn = turn.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                runs.extend(
                    turn.map_err(|why| Error::failed(format!("{name}, seed {seed}: {why}")))?,
                );
            }
        }
        Ok(Point(runs))
    }
}

/// One seed's runs, which must give one answer.
fn turn<M: Model>(
    modes: &[Mode],
    make: impl Fn() -> Simulation<M>,
) -> Result<Vec<(Mode, Stats)>, RunError> {
    let mut first = None;
    let run = |&mode| {
        let backend = match mode {
            Mode::Sequential => Backend::Sequential,
            Mode::Off | Mode::On => Backend::Simulated,
        };
        // The wall clock says nothing of a simulated run.
        let simulation = make().backend(backend).on_stall(|_| ());
        let outcome = simulation.preempt(mode == Mode::On).run()?;
        match *first.get_or_insert(outcome.digest()) == outcome.digest() {
            true => Ok((mode, *outcome.stats())),
            false => Err(RunError::System("the runs give different answers".into())),
        }
    };
    modes.iter().map(run).collect()
}

impl Point {
    fn runs(&self, mode: Mode) -> impl Iterator<Item = &Stats> {
        let runs = self.0.iter().filter(move |(ran, _)| *ran == mode);
        runs.map(|(_, stats)| stats)
    }

    pub fn mean(&self, mode: Mode, measure: fn(&Stats) -> f64) -> Estimate {
        Estimate::of(self.runs(mode).map(measure)).unwrap_or(Estimate::exact(f64::NAN))
    }

    /// How many times as fast as `base` the runs with preemption are.
    pub fn speed_up_over(&self, base: Mode) -> Estimate {
        let rates = |mode| self.runs(mode).map(Stats::event_rate);
        Estimate::of_ratios(rates(Mode::On).zip(rates(base))).unwrap_or(Estimate::exact(f64::NAN))
    }

    /// In per cent.
    pub fn gain(&self) -> Estimate {
        self.speed_up_over(Mode::Off)
            .map(|ratio| 100.0 * (ratio - 1.0))
    }

    pub fn fewest_events(&self) -> u64 {
        let counts = self.0.iter().map(|(_, stats)| stats.committed);
        counts.min().unwrap_or_default()
    }
}
