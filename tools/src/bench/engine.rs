//! What `--workers` means to the benchmarks' own models.

use peekwarp::{Backend, Model, Outcome, RunError, Simulation};

/// Runs on so many workers, or else on the sequential engine.
pub fn run<M: Model>(
    simulation: Simulation<M>,
    workers: Option<u32>,
) -> Result<Outcome<M>, RunError> {
    match workers {
        Some(workers) => simulation.workers(workers).run(),
        None => simulation.backend(Backend::Sequential).run(),
    }
}
