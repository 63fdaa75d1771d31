//! `bench snapshot`: the pause for a snapshot, against serializing and writing its events.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use clap::{Args, value_parser};
use peekwarp::cli::{self, Error};
use peekwarp::{Context, Model, Result, Sample, Simulation};
use serde::Serialize;

const OBJECTS: u32 = 1000;

#[derive(Args, Debug)]
pub struct Snapshot {
    /// The numbers of pending events, in thousands
    #[arg(long, value_name = "N,N", value_delimiter = ',', default_value = "1000,10000", value_parser = value_parser!(u32).range(1..=1_000_000))]
    thousands: Vec<u32>,
    /// Worker threads, each of which writes a part
    #[arg(long, value_name = "N", default_value_t = 1)]
    workers: u32,
    /// How often the snapshot and its baseline take turns
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    turns: u32,
    /// A folder on the disk to measure [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Snapshot {
    pub fn run(self) -> Result<(), Error> {
        let parent = self.dir.unwrap_or_else(std::env::temp_dir);
        cli::print(
            "| pending events | snapshot | serializing and writing | ratio |\n| ---: | ---: | ---: | ---: |\n",
        )?;
        for each in self.thousands {
            let mut turns = Vec::new();
            for _ in 0..self.turns {
                let folder = tempfile::tempdir_in(&parent).map_err(Error::input)?;
                let ours = snapshot(each, self.workers, &folder.path().join("snapshots"))?;
                let plain = baseline(each, &folder.path().join("events")).map_err(Error::failed)?;
                turns.push([1e3 * ours, 1e3 * plain, ours / plain]);
            }
            let [ours, plain, ratio] = std::array::from_fn(|column| {
                super::median(turns.iter().map(|turn| turn[column]).collect())
            });
            let events = each * OBJECTS;
            cli::print(format_args!(
                "| {events} | {ours:.1} ms | {plain:.1} ms | {ratio:.2} |\n"
            ))?;
        }
        Ok(())
    }
}

/// A run that ends at time 0. Its snapshot comes between its only sample and its `finish`.
#[derive(Serialize)]
struct Backlog {
    each: u32,
    #[serde(skip)]
    moments: Arc<[OnceLock<Instant>; 2]>,
}

impl Model for Backlog {
    type State = ();
    type Event = u32;

    fn objects(&self) -> u32 {
        OBJECTS
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        (0..self.each).try_for_each(|number| {
            let delay = cx.rng().exponential(1.0);
            cx.send(cx.id(), delay, number).map(drop)
        })
    }

    fn handle(&self, (): &mut (), _: &u32, _: &mut Context<Self>) -> Result<()> {
        Ok(())
    }

    fn sample_every(&self) -> Option<f64> {
        Some(1.0)
    }

    fn sample(&self, _: &[()], _: &mut Sample) -> Result<()> {
        self.moments[0].get_or_init(Instant::now);
        Ok(())
    }

    fn finish(&self, (): &(), _: &mut Context<Self>) -> Result<()> {
        self.moments[1].get_or_init(Instant::now);
        Ok(())
    }
}

/// In seconds.
fn snapshot(each: u32, workers: u32, folder: &Path) -> Result<f64, Error> {
    let moments = Arc::<[OnceLock<Instant>; 2]>::default();
    let model = Backlog {
        each,
        moments: moments.clone(),
    };
    Simulation::new(model)
        .end(0.0)
        .workers(workers)
        .checkpoint(folder)
        .run()?;
    match moments.each_ref().map(OnceLock::get) {
        [Some(before), Some(after)] => Ok((*after - *before).as_secs_f64()),
        _ => Err(Error::failed("the run took no sample or did not finish")),
    }
}

/// What a snapshot holds of an event.
#[derive(Serialize)]
struct Event {
    target: u32,
    time: f64,
    depth: u32,
    sender: u32,
    sent_at: f64,
    index: u32,
    content: u32,
}

/// The seconds to serialize an array of events, write it and sync it.
fn baseline(each: u32, path: &Path) -> std::io::Result<f64> {
    let event = |number: u32| Event {
        target: number / each,
        time: f64::from(number).sqrt(),
        depth: 0,
        sender: number / each,
        sent_at: 0.0,
        index: number % each,
        content: number % each,
    };
    let events: Vec<_> = (0..each * OBJECTS).map(event).collect();
    let started = Instant::now();
    let bytes = postcard::to_stdvec(&events).map_err(std::io::Error::other)?;
    let mut file = File::create(path)?;
    file.write_all(&bytes)?;
    file.sync_all()?;
    Ok(started.elapsed().as_secs_f64())
}
