//! A patient holds a bed while waiting for a doctor, and is transferred after half an hour.

use peekwarp::{Result, toolkit::Resource};
use peekwarp_process::{Env, ProcessModel, Processes, ResourceId, Wait, hold, process};

#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Pathway {}

#[process]
async fn patient(env: &mut Env<Pathway>, beds: ResourceId, doctors: ResourceId) -> Result<()> {
    let (came, priority) = (env.now(), u8::from(env.rng().uniform() >= 0.2));
    beds.acquire().priority(priority).await;
    let doctor = doctors.acquire().priority(priority);
    if doctor.within(30.0).await.is_some() {
        hold(env.rng().exponential(18.0)).await;
        env.release(doctors)?;
        hold(env.rng().exponential(50.0)).await;
    } else {
        env.count("transferred");
        hold(15.0).await;
    }
    env.count("patients");
    env.tally("stay", env.now() - came);
    Ok(())
}

#[process]
async fn arrivals(env: &mut Env<Pathway>, beds: ResourceId, doctors: ResourceId) {
    loop {
        hold(env.rng().exponential(10.0)).await;
        env.spawn(patient(beds, doctors));
    }
}

impl ProcessModel for Pathway {
    type State = ();
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
        let beds = env.add("beds", Resource::new(10));
        let doctors = env.add("doctors", Resource::new(2));
        env.spawn(arrivals(beds, doctors));
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(43_200.0)
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Processes<Pathway>>()
}
