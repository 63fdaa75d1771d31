//! A region's hospitals. A patient sees a doctor, and then goes home or is referred to another one.

use peekwarp::toolkit::{Distribution, Resource};
use peekwarp::{Error, Result, Setup};
use peekwarp_process::{Env, ProcessModel, Processes, ResourceId, hold, move_to, process};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Region {
    hospitals: u32,
    doctors: u32,
    /// The minutes between new patients at a hospital.
    interarrival: Distribution,
    visit: Distribution,
    /// The chance of a referral after a visit.
    referred: f64,
    journey: Distribution,
}

impl Default for Region {
    fn default() -> Self {
        Self {
            hospitals: 1000,
            doctors: 2,
            interarrival: "exponential(12.5)".parse().unwrap(),
            visit: "exponential(15)".parse().unwrap(),
            referred: 0.2,
            journey: "uniform(20, 60)".parse().unwrap(),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Hospital {
    doctors: ResourceId,
}

#[derive(Serialize)]
struct Discharge {
    came: f64,
    visits: u32,
}

#[process]
async fn patient(env: &mut Env<Region>) -> Result<()> {
    let (came, mut visits) = (env.now(), 0);
    loop {
        env.state.doctors.acquire().await;
        hold(env.model.visit.draw(env.rng())).await;
        env.release(env.state.doctors)?;
        visits += 1;
        if env.rng().uniform() >= env.model.referred {
            break;
        }
        let next = env.cx.rng().below(env.model.hospitals);
        move_to(next, env.model.journey.draw(env.rng())).await;
    }
    env.tally("stay", env.now() - came);
    env.cx.emit("discharges", &Discharge { came, visits })
}

#[process]
async fn arrivals(env: &mut Env<Region>) {
    loop {
        hold(env.model.interarrival.draw(env.rng())).await;
        env.spawn(patient());
    }
}

impl ProcessModel for Region {
    type State = Hospital;
    type Event = ();

    fn objects(&self) -> u32 {
        self.hospitals
    }

    fn init(&self, env: &mut Env<Self, ()>) -> Result<Hospital> {
        env.spawn(arrivals());
        let doctors = env.add("doctors", Resource::new(self.doctors));
        Ok(Hospital { doctors })
    }

    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        if !(0.0..=1.0).contains(&self.referred) {
            return Err(Error::new("`referred` must be from 0 to 1"));
        }
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(20_000.0)
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Processes<Region>>()
}

#[test]
fn it_follows_jacksons_theorem() -> Result<()> {
    use peekwarp::{Backend, Simulation};

    let region = || {
        Simulation::new(Processes(Region {
            hospitals: 100,
            ..Region::default()
        }))
    };
    let outcome = region().workers(2).run()?;
    let stay = outcome.statistics()["stay"].mean();
    assert!((stay - 52.9).abs() < 1.5, "{stay}");

    let sequential = region().backend(Backend::Sequential).run()?;
    assert_eq!(outcome.digest(), sequential.digest());
    Ok(())
}
