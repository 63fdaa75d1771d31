//! One point of a study: each seed sequentially, and with preemption off and on.

use std::num::NonZero;
use std::thread;

use peekwarp::cli::Error;
use peekwarp::cli::figures::Estimate;
pub use peekwarp::cli::figures::Variant;
use peekwarp::{Backend, Mode, Model, RunError, Simulation, Stats, Tuning};

pub struct Runner {
    pub seeds: u64,
}

/// The runs of one point, by seed and then by variant.
pub struct Point(Vec<(Variant, Stats)>);

impl Runner {
    /// Runs the seeds side by side, which a virtual clock does not notice.
    pub fn measure<M: Model>(
        &self,
        name: &str,
        variants: &[Variant],
        make: impl Fn() -> Simulation<M> + Sync,
    ) -> Result<Point, Error> {
        eprintln!("running {name}");
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let seeds: Vec<_> = (1..=self.seeds).collect();
        let (mut runs, make) = (Vec::new(), &make);
        for seeds in seeds.chunks(cores) {
            let results: Vec<_> = thread::scope(|scope| {
                let start = |&seed| scope.spawn(move || run_seed(variants, || make().seed(seed)));
                let threads: Vec<_> = seeds.iter().map(start).collect();
                threads.into_iter().map(|thread| thread.join()).collect()
            });
            for (seed, result) in seeds.iter().zip(results) {
                let result = result.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                runs.extend(
                    result.map_err(|why| Error::failed(format!("{name}, seed {seed}: {why}")))?,
                );
            }
        }
        Ok(Point(runs))
    }
}

/// Keeps every object on its node and the log on, so that only preemption differs between two runs.
pub fn time_warp() -> Tuning {
    let mut tuning = Tuning::default();
    (tuning.mode, tuning.rebalance) = (Some(Mode::Optimistic), false);
    tuning
}

/// One seed's runs, which must give one answer.
fn run_seed<M: Model>(
    variants: &[Variant],
    make: impl Fn() -> Simulation<M>,
) -> Result<Vec<(Variant, Stats)>, RunError> {
    let mut first = None;
    let run = |&variant| {
        let backend = match variant {
            Variant::Sequential => Backend::Sequential,
            Variant::Off | Variant::On => Backend::Simulated,
        };
        // The wall clock says nothing of a simulated run.
        let simulation = make().backend(backend).on_stall(|_| ());
        let outcome = simulation.preempt(variant == Variant::On).run()?;
        match *first.get_or_insert(outcome.digest()) == outcome.digest() {
            true => Ok((variant, *outcome.stats())),
            false => Err(RunError::System("the runs give different answers".into())),
        }
    };
    variants.iter().map(run).collect()
}

impl Point {
    fn runs(&self, variant: Variant) -> impl Iterator<Item = &Stats> {
        let runs = self.0.iter().filter(move |(ran, _)| *ran == variant);
        runs.map(|(_, stats)| stats)
    }

    pub fn mean(&self, variant: Variant, measure: fn(&Stats) -> f64) -> Estimate {
        Estimate::of(self.runs(variant).map(measure)).unwrap_or(Estimate::exact(f64::NAN))
    }

    /// How many times as fast as `base` the runs with preemption are.
    pub fn speed_up_over(&self, base: Variant) -> Estimate {
        let rates = |variant| self.runs(variant).map(Stats::event_rate);
        Estimate::of_ratios(rates(Variant::On).zip(rates(base)))
            .unwrap_or(Estimate::exact(f64::NAN))
    }

    /// In per cent.
    pub fn gain(&self) -> Estimate {
        self.speed_up_over(Variant::Off)
            .map(|ratio| 100.0 * (ratio - 1.0))
    }

    pub fn fewest_events(&self) -> u64 {
        let counts = self.0.iter().map(|(_, stats)| stats.committed);
        counts.min().unwrap_or_default()
    }
}
