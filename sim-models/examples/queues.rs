//! A ring of queues. Jobs arrive at each station, and after service move on or leave.

use peekwarp::toolkit::{Distribution, Histogram, Notice, Request, Resource, Timer};
use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Queues {
    stations: u32,
    servers: u32,
    /// The time between new jobs at a station.
    interarrival: Distribution,
    service: Distribution,
    /// The chance that a served job goes on to the next station.
    onward: f64,
}

impl Default for Queues {
    fn default() -> Self {
        Self {
            stations: 1000,
            servers: 1,
            interarrival: "exponential(4)".parse().unwrap(),
            service: "exponential(1)".parse().unwrap(),
            onward: 0.5,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Station {
    servers: Resource<Job>,
    /// The times that jobs took, if they left here.
    trips: Histogram,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Job {
    born: f64,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    NewJob,
    Arrival(Job),
    Timer(Timer),
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

#[derive(Serialize)]
struct Trip {
    born: f64,
    took: f64,
}

impl Queues {
    fn join(&self, station: &mut Station, job: Job, cx: &mut Context<Self>) -> Result<()> {
        let work = self.service.draw(cx.rng());
        station.servers.request(Request::new(job, work), cx)?;
        Ok(())
    }

    fn leave(&self, station: &mut Station, job: Job, cx: &mut Context<Self>) -> Result<()> {
        if cx.rng().uniform() < self.onward {
            cx.send((cx.id() + 1) % self.stations, 0.0, Event::Arrival(job))?;
        } else {
            let (born, took) = (job.born, cx.now() - job.born);
            station.trips.add(took, cx);
            cx.emit("trips", &Trip { born, took })?;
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
        cx.send_after(cx.id(), &self.interarrival, Event::NewJob)?;
        Ok(Station {
            servers: Resource::new(self.servers),
            trips: Histogram::default(),
        })
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match *event {
            Event::NewJob => {
                cx.send_after(cx.id(), &self.interarrival, Event::NewJob)?;
                self.join(station, Job { born: cx.now() }, cx)
            }
            Event::Arrival(job) => self.join(station, job, cx),
            Event::Timer(timer) => match station.servers.handle(timer, cx)? {
                Notice::Served { customer, .. } => self.leave(station, customer, cx),
                _ => Ok(()),
            },
        }
    }

    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        if !(0.0..=1.0).contains(&self.onward) {
            return Err(Error::new("`onward` must be from 0 to 1"));
        }
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(5000.0)
    }

    fn finish(&self, station: &Station, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("trip", &station.trips)?;
        station.servers.publish("servers", cx)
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
    let mean_time = outcome.statistics()["trip"].mean();
    assert!((mean_time - 4.0).abs() < 0.1, "{mean_time}");

    let sequential = ring().backend(Backend::Sequential).run()?;
    assert_eq!(outcome.digest(), sequential.digest());
    Ok(())
}
