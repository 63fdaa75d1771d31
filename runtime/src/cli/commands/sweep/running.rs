//! Makes the runs that a sweep lacks.

use std::collections::HashSet;
use std::ops::{ControlFlow, RangeInclusive};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::journal::{Entry, Journal};
use super::points::{Point, Points};
use super::{MOST_RUNS, files, unknown_figure};
use crate::Ended;
use crate::cli::error::{Error, Kind};
use crate::cli::experiment::figures::Estimates;
use crate::cli::experiment::{Batching, Experiment, Flags, Job, Measurement, series, share_cores};
use crate::cli::flags::limits::duration;
use crate::cli::flags::study::Study;
use crate::cli::progress::Bar;
use crate::cli::terminal;

/// With no terminal, progress is a line this often, or as `--progress` says.
const LOG_EVERY: Duration = Duration::from_secs(5);
/// Further failures are only counted.
const MOST_ERRORS: usize = 10;

pub struct Running {
    pub experiment: Experiment,
    pub flags: Flags,
    pub points: Points,
    /// Those of the points that the command names.
    pub indices: Vec<usize>,
    pub journal: Option<Journal>,
}

/// A run that is still to do.
struct Missing {
    point: usize,
    seed: u64,
}

impl Running {
    pub fn run(&mut self, seeds: RangeInclusive<u64>) -> Result<(), Error> {
        let missing = self.missing(seeds);
        if self.points.runs() > 0 {
            let (done, left) = (self.points.runs(), missing.len());
            terminal::say(
                "sweep",
                format_args!("{done} runs are done already, and {left} are to do"),
            );
        }
        self.make(&missing)
    }

    /// Adds the seeds after the `last`, the same to all points so that they stay paired.
    pub fn run_until_precise(&mut self, mut last: u64, study: &Study) -> Result<(), Error> {
        while let Some((figure, more)) = self.least_precise(study)? {
            let room = MOST_RUNS.saturating_sub(self.points.runs()) / self.indices.len();
            let next = last.saturating_add(more.min(room) as u64);
            if next == last {
                return Err(Error::failed(format_args!(
                    "`{figure}` has not reached its precision within the limit of {MOST_RUNS} runs"
                )));
            }
            self.make(&self.missing(last + 1..=next))?;
            last = next;
        }
        Ok(())
    }

    /// The figure that needs most further seeds, if any does, and how many.
    fn least_precise<'a>(&self, study: &'a Study) -> Result<Option<(&'a str, usize)>, Error> {
        let mut needs = Vec::new();
        for index in self.indices.iter().filter(|_| study.has_precision()) {
            let estimates = Estimates::of(
                &self.points.all[*index].runs,
                Measurement::figures,
                study.confidence(),
            );
            for precision in &study.precision {
                let figure = &*precision.figure;
                let estimate = estimates
                    .get(figure)
                    .ok_or_else(|| unknown_figure(figure, &estimates))?;
                needs.push((figure, precision.further_samples(estimate)));
            }
        }
        Ok(needs
            .into_iter()
            .filter(|(_, more)| *more > 0)
            .max_by_key(|(_, more)| *more))
    }

    /// Seed by seed, so that an interrupted sweep has something of every point.
    fn missing(&self, seeds: RangeInclusive<u64>) -> Vec<Missing> {
        let all = seeds.flat_map(|seed| {
            self.indices
                .iter()
                .map(move |&point| Missing { point, seed })
        });
        all.filter(|run| !self.points.all[run.point].runs.contains_key(&run.seed))
            .collect()
    }

    fn jobs(&self, missing: &[Missing]) -> (Vec<Job>, Batching) {
        let folder = self.flags.value("out").map(PathBuf::from);
        // What a run's folder holds is of an attempt that was interrupted, unless no journal has known of it.
        let is_own = !self.points.keys.is_empty()
            || self
                .journal
                .as_ref()
                .is_some_and(|journal| journal.is_resumed);
        let overwrites = self.flags.has("overwrite")
            || folder.is_some() && is_own && !self.flags.has("out-by-node");
        let flags = self.flags.clone().without(&["seed", "out", "overwrite"]);
        let (mut flags, batching) = share_cores(flags, missing.len(), &self.experiment);
        if overwrites {
            flags = flags.with_switch("overwrite");
        }
        if flags.is_backend("sequential") {
            flags = flags.with_switch(series::FLAG);
        }
        let job = |run: &Missing| {
            job(
                &flags,
                &self.points.all[run.point],
                run.seed,
                folder.as_deref(),
            )
        };
        (missing.iter().map(job).collect(), batching)
    }

    fn make(&mut self, missing: &[Missing]) -> Result<(), Error> {
        let (jobs, batching) = self.jobs(missing);
        let asked = self.flags.value("progress").and_then(|text| text.to_str());
        let log_every = (asked.and_then(|text| duration(text).ok())).unwrap_or(LOG_EVERY);
        let Self {
            points, journal, ..
        } = self;
        let (mut ended, mut failed, mut is_cut, mut logged) = (0, 0, false, Instant::now());
        let (mut causes, mut fatal) = (HashSet::new(), None);
        let mut on_end = |index: usize, result: Result<Measurement, Error>, bar: &Bar| {
            let Missing { point, seed } = missing[index];
            ended += 1;
            if let Some(own) = jobs[index]
                .flags
                .value("out")
                .filter(|_| !points.keys.is_empty())
            {
                files::remove_if_empty(own.as_ref());
            }
            match result {
                Ok(run) => {
                    let entry = Entry {
                        settings: points.all[point].settings.clone(),
                        seed,
                        run,
                    };
                    is_cut |= entry.run.ended == Ended::MaxWall;
                    // One that was cut short is run again next time.
                    if let Some(journal) = journal
                        .as_mut()
                        .filter(|_| entry.run.ended != Ended::MaxWall && fatal.is_none())
                    {
                        fatal = journal.add(&entry).err();
                    }
                    points.all[point].runs.insert(seed, entry.run);
                }
                // All seeds have the same input.
                Err(error) if error.kind == Kind::Input && points.keys.is_empty() => {
                    _ = fatal.get_or_insert(error)
                }
                Err(error) => {
                    failed += 1;
                    let cause = error.message.lines().next().unwrap_or_default();
                    if causes.len() < MOST_ERRORS && causes.insert(cause.to_owned()) {
                        bar.say("error", error);
                    }
                }
            }
            if bar.is_hidden() && logged.elapsed() >= log_every {
                logged = Instant::now();
                bar.say("progress", format_args!("{ended} of {} runs", jobs.len()));
            }
            if fatal.is_none() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        self.experiment.run_each(&jobs, batching, &mut on_end)?;
        if is_cut {
            terminal::say(
                "warning",
                "--max-wall ended runs early, so their results cover different times",
            );
        }
        let again = if self.journal.is_some() {
            "; the same command runs what is missing"
        } else {
            ""
        };
        match (jobs.len(), fatal) {
            (_, Some(error)) => Err(error),
            (all, None) if ended < all => Err(Error::failed(format_args!(
                "interrupted after {ended} of {all} runs{again}"
            ))),
            (all, None) if failed > 0 => Err(Error::failed(format_args!(
                "{failed} of {all} runs failed{again}"
            ))),
            _ => Ok(()),
        }
    }
}

fn job(flags: &Flags, point: &Point, seed: u64, folder: Option<&Path>) -> Job {
    let mut flags = point
        .assignments()
        .fold(flags.clone(), |flags, setting| flags.with("set", setting));
    if let Some(folder) = folder {
        flags = flags.with("out", files::of_run(folder, point, seed));
    }
    Job {
        launcher: Vec::new(),
        flags: flags.with("seed", seed.to_string()),
    }
}
