//! The flags that `run` passes on to each of many runs.

use clap::ArgMatches;

use super::{Batching, Experiment, Flags, SINGLE_RUN_FLAGS};
use crate::cli::error::Error;
use crate::cli::flags::{engine::Engine, files::Files, limits::Limits, nodes::Nodes};
use crate::cli::subject::Subject;

/// The flags that each replication gets. Any other belongs to a single run. `flag` has asked for many.
pub fn passed_on(flag: &str, given: &Flags, matches: &ArgMatches) -> Result<Flags, Error> {
    let flags = Flags::given::<Subject>(matches)
        .and(&Flags::given::<Nodes>(matches))
        .and(&Flags::given::<Engine>(matches))
        .and(&Flags::given::<Files>(matches))
        .and(&Flags::given::<Limits>(matches))
        .and(&given.clone().only(&["snapshot"]))
        .without(&SINGLE_RUN_FLAGS);
    if flags.is_backend("mpi") {
        return Err(Error::input(format_args!(
            "--{flag} cannot start MPI: give each `mpirun` its own --seed"
        )));
    }
    let all = given.clone().without(&[
        "seeds",
        "sweep",
        "json",
        "report",
        "confidence",
        "precision",
        "show",
    ]);
    match all.names().find(|name| !flags.has(name)) {
        Some(name) if !given.has(flag) => Err(Error::input(format_args!(
            "--{name} is for a single run, and this is a study of many: pass --once"
        ))),
        Some(name) => Err(Error::input(format_args!(
            "--{name} is for a single run, and cannot be used with --{flag}"
        ))),
        None => Ok(flags),
    }
}

/// How many replications to run at once. They need no synchronisation, so unless the user has chosen
/// an engine, they get a core each before any gets two.
pub fn share_cores(
    flags: Flags,
    replications: usize,
    experiment: &Experiment,
) -> (Flags, Batching) {
    let (cores, replications) = (
        experiment.cores(),
        replications.div_ceil(experiment.tasks()),
    );
    if !["backend", "nodes", "workers"]
        .iter()
        .any(|name| flags.has(name))
    {
        return match cores / replications.max(1) {
            0 | 1 => (
                flags.with("backend", "sequential"),
                Batching::at_once(cores),
            ),
            workers => (
                flags.with("workers", workers.to_string()),
                Batching::at_once(replications),
            ),
        };
    }
    let threads = match flags.is_backend("sequential") || flags.is_simulated() {
        true => 1,
        false => flags.count("workers").unwrap_or(cores) * flags.processes(),
    };
    (flags, Batching::at_once(cores / threads.max(1)))
}
