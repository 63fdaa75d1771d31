//! One simulation under many seeds, side by side in this process.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::{panic, thread};

use super::inputs::SharedModel;
use super::settings::{Backend, Settings, cores};
use super::simulation::Simulation;
use crate::error::RunError;
use crate::model::Model;
use crate::os::budget::default_budget;
use crate::os::memory::Bytes;
use crate::outcome::Outcome;

impl<M: Model> Simulation<M> {
    /// Runs the simulation that `make` gives once for each seed, as `run --seeds` does: sequentially, one on each
    /// core. It returns what `measure` takes from each outcome, in the order of the seeds.
    ///
    /// `make` must give the same model each time, since that is prepared only once unless it draws from
    /// [`Setup::rng`](crate::Setup::rng). A run that fails, panics or meets its
    /// [`event_timeout`](Self::event_timeout) spoils no other. They share this process, and so its memory budget.
    ///
    /// ```
    /// # use peekwarp::{Context, Model, Result};
    /// # struct Die;
    /// # impl Model for Die {
    /// #     type State = u32;
    /// #     type Event = ();
    /// #     fn objects(&self) -> u32 { 1 }
    /// #     fn init(&self, cx: &mut Context<Self>) -> Result<u32> { Ok(1 + cx.rng().below(6)) }
    /// #     fn handle(&self, _: &mut u32, _: &(), _: &mut Context<Self>) -> Result<()> { Ok(()) }
    /// # }
    /// use peekwarp::Simulation;
    /// use peekwarp::toolkit::Estimate;
    ///
    /// let throws = Simulation::replicate(1..=200, || Simulation::new(Die), |outcome| f64::from(outcome.states()[0]));
    /// let throws: Vec<f64> = throws.into_iter().collect::<Result<_, _>>()?;
    /// let [low, high] = Estimate::at(0.99, throws).unwrap().interval.unwrap();
    /// assert!(low < 3.5 && 3.5 < high);
    /// # Ok::<(), peekwarp::RunError>(())
    /// ```
    pub fn replicate<T: Send>(
        seeds: impl IntoIterator<Item = u64>,
        make: impl Fn() -> Self + Sync,
        measure: impl Fn(Outcome<M>) -> T + Sync,
    ) -> Vec<Result<T, RunError>> {
        let seeds: Vec<_> = seeds.into_iter().collect();
        let results: Vec<_> = seeds.iter().map(|_| Mutex::new(None)).collect();
        let common = Common::new();
        on_all_cores(seeds.len(), &|index| {
            let mut simulation = make().seed(seeds[index]);
            common.apply(&mut simulation.settings);
            let result = simulation.run().map(&measure);
            *results[index]
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = Some(result);
        });
        let results = results.into_iter();
        results
            .filter_map(|result| result.into_inner().unwrap_or_else(PoisonError::into_inner))
            .collect()
    }
}

/// What the runs share.
struct Common {
    model: SharedModel,
    budget: Bytes,
    /// Those that have been shown.
    warnings: Arc<Mutex<HashSet<String>>>,
}

impl Common {
    fn new() -> Self {
        Self {
            model: SharedModel::default(),
            budget: default_budget(1),
            warnings: Arc::default(),
        }
    }

    fn apply(&self, settings: &mut Settings) {
        settings.backend = Backend::Sequential;
        settings.shared_model = Some(self.model.clone());
        settings.memory.get_or_insert(self.budget);
        let shown = self.warnings.clone();
        settings.supervisor.on_warning = Some(Box::new(move |warning| {
            if shown
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(warning.to_owned())
            {
                eprintln!("warning: {warning}");
            }
        }));
    }
}

/// Calls `work` with each index below `count`.
fn on_all_cores(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let next = AtomicUsize::new(0);
    // Relaxed: the counter guards no other data.
    let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|index| *index < count);
    let work_on = || std::iter::from_fn(take).for_each(work);
    thread::scope(|scope| {
        // If a thread cannot be started, the others do its share.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, work_on).ok();
        let helpers: Vec<_> = (1..count.min(cores() as usize)).filter_map(spawn).collect();
        work_on();
        for helper in helpers {
            helper
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
    });
}
