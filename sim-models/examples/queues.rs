//! A ring of queues. Jobs arrive at each station, and after service move on or leave.

use std::collections::VecDeque;

use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Queues {
    stations: u32,
    /// The mean time between new jobs at a station.
    interarrival: f64,
    /// The mean time of a service.
    service: f64,
    /// The chance that a served job goes on to the next station.
    onward: f64,
}

impl Default for Queues {
    fn default() -> Self {
        Self {
            stations: 1000,
            interarrival: 4.0,
            service: 1.0,
            onward: 0.5,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Station {
    /// The first job is in service.
    queue: VecDeque<Job>,
    finished: u64,
    total_time: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Job {
    born: f64,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    NewJob,
    Arrival(Job),
    Served,
}

#[derive(Serialize)]
struct Trip {
    born: f64,
    took: f64,
}

#[derive(Serialize)]
struct Results {
    finished: u64,
    mean_time: f64,
}

impl Queues {
    /// Sends this station an event, after a random delay with this mean.
    fn later(mean: f64, event: Event, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(mean);
        cx.send(cx.id(), delay, event)?;
        Ok(())
    }

    fn join(&self, station: &mut Station, job: Job, cx: &mut Context<Self>) -> Result<()> {
        station.queue.push_back(job);
        if station.queue.len() == 1 {
            Self::later(self.service, Event::Served, cx)?;
        }
        Ok(())
    }

    fn release(&self, station: &mut Station, cx: &mut Context<Self>) -> Result<()> {
        let job = station.queue.pop_front().expect("a job is in service");
        if cx.rng().uniform() < self.onward {
            cx.send((cx.id() + 1) % self.stations, 0.0, Event::Arrival(job))?;
        } else {
            let (born, took) = (job.born, cx.now() - job.born);
            station.finished += 1;
            station.total_time += took;
            cx.emit("trips", &Trip { born, took })?;
        }
        if !station.queue.is_empty() {
            Self::later(self.service, Event::Served, cx)?;
        }
        Ok(())
    }
}

impl Model for Queues {
    type State = Station;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.stations
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
        Self::later(self.interarrival, Event::NewJob, cx)?;
        Ok(Station::default())
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match *event {
            Event::NewJob => {
                Self::later(self.interarrival, Event::NewJob, cx)?;
                self.join(station, Job { born: cx.now() }, cx)
            }
            Event::Arrival(job) => self.join(station, job, cx),
            Event::Served => self.release(station, cx),
        }
    }

    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        if !(self.interarrival > 0.0 && self.service > 0.0) {
            return Err(Error::new("`interarrival` and `service` must be above 0"));
        }
        if !(0.0..=1.0).contains(&self.onward) {
            return Err(Error::new("`onward` must be from 0 to 1"));
        }
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(5000.0)
    }

    fn results(&self, stations: &[Station]) -> impl Serialize {
        let finished = stations.iter().map(|s| s.finished).sum();
        let total_time: f64 = stations.iter().map(|s| s.total_time).sum();
        Results {
            finished,
            mean_time: total_time / finished as f64,
        }
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Queues>()
}

#[test]
fn it_follows_jacksons_theorem() -> Result<()> {
    use peekwarp::{Backend, Simulation};

    let ring = || {
        Simulation::new(Queues {
            stations: 100,
            ..Queues::default()
        })
    };
    let outcome = ring().workers(2).run()?;
    let mean_time = outcome.results()["mean_time"].as_f64().unwrap();
    assert!((mean_time - 4.0).abs() < 0.1, "{mean_time}");

    let sequential = ring().backend(Backend::Sequential).run()?;
    assert_eq!(outcome.digest(), sequential.digest());
    Ok(())
}
