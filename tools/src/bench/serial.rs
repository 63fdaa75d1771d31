//! Models with next to no parallelism, on which more workers can only cost.

use clap::ValueEnum;
use peekwarp::toolkit::{Notice, Request, Resource, Tally, Timer};
use peekwarp::{Context, Model, Result, RunError, Simulation};
use serde::{Deserialize, Serialize};

use super::contender::Report;
use super::engine;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Serial {
    /// One token that goes round 16 objects
    Ring,
    /// Four queues in a row
    Tandem,
    /// An M/M/1 queue at a load of 0.9 on a `Resource`, with its statistics: two events a customer
    Mm1,
}

impl Serial {
    pub fn run(self, workers: Option<u32>) -> Result<Report, RunError> {
        match self {
            Self::Ring => report(Simulation::new(Ring).end(5e6), workers),
            Self::Mm1 => report(Simulation::new(Mm1).end(1e7 / 0.9), workers),
            Self::Tandem => report(Simulation::new(Tandem).end(6e5), workers),
        }
    }
}

fn report<M: Model>(simulation: Simulation<M>, workers: Option<u32>) -> Result<Report, RunError> {
    Ok(engine::run(simulation, workers)?.stats().into())
}

struct Ring;

impl Model for Ring {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        16
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        if cx.id() == 0 {
            cx.send(0, 1.0, ())?;
        }
        Ok(())
    }

    fn handle(&self, _state: &mut (), _token: &(), cx: &mut Context<Self>) -> Result<()> {
        cx.send((cx.id() + 1) % cx.objects(), 1.0, ())?;
        Ok(())
    }
}

struct Tandem;

#[derive(Clone, Serialize, Deserialize)]
enum Job {
    Arrives,
    Leaves,
}

impl Model for Tandem {
    /// The jobs at a station.
    type State = u64;
    type Event = Job;

    fn objects(&self) -> u32 {
        4
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
        if cx.id() == 0 {
            cx.send(0, 0.0, Job::Arrives)?;
        }
        Ok(0)
    }

    fn handle(&self, jobs: &mut u64, job: &Job, cx: &mut Context<Self>) -> Result<()> {
        let starts_service = match job {
            Job::Arrives => {
                if cx.id() == 0 {
                    let delay = cx.rng().exponential(1.0);
                    cx.send(0, delay, Job::Arrives)?;
                }
                *jobs += 1;
                *jobs == 1
            }
            Job::Leaves => {
                if cx.id() + 1 < cx.objects() {
                    cx.send(cx.id() + 1, 0.0, Job::Arrives)?;
                }
                *jobs -= 1;
                *jobs > 0
            }
        };
        if starts_service {
            let delay = cx.rng().exponential(0.8);
            cx.send(cx.id(), delay, Job::Leaves)?;
        }
        Ok(())
    }
}

struct Mm1;

impl Model for Mm1 {
    /// A customer is its time of arrival. The tally is of the times in the system.
    type State = (Resource<f64>, Tally);
    /// Or else an arrival.
    type Event = Option<Timer>;

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        cx.send(0, 0.0, None)?;
        Ok((Resource::new(1), Tally::default()))
    }

    fn handle(
        &self,
        (server, sojourn): &mut Self::State,
        event: &Option<Timer>,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        let Some(timer) = *event else {
            let (delay, work) = (cx.rng().exponential(1.0 / 0.9), cx.rng().exponential(1.0));
            cx.send(0, delay, None)?;
            return server.request(Request::new(cx.now(), work), cx).map(drop);
        };
        if let Notice::Served { customer, .. } = server.handle(timer, cx)? {
            sojourn.add(cx.now() - customer, cx);
        }
        Ok(())
    }

    fn finish(&self, (server, sojourn): &Self::State, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("sojourn", sojourn)?;
        server.publish("server", cx)
    }
}
