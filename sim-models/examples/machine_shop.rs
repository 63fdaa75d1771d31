//! Machines make parts and break down. One repairman drops his chores to mend them.

use peekwarp::{Result, toolkit::Resource};
use peekwarp_process::{Env, ProcessId, ProcessModel, Processes, ResourceId, Wait, hold, process};

const MACHINES: usize = 10;

#[derive(Default, serde::Serialize, serde::Deserialize)]
struct MachineShop {}

#[process]
async fn machine(env: &mut Env<MachineShop>, number: usize, crew: ResourceId) -> Result<()> {
    loop {
        let (mut left, mut began) = (env.rng().normal(10.0, 2.0).max(0.0), env.now());
        while hold(left).interruptible().await.is_err() {
            left = (left - (env.now() - began)).max(0.0);
            env.state[number] = true;
            crew.acquire().priority(1).await;
            hold(30.0).await;
            env.release(crew)?;
            env.state[number] = false;
            began = env.now();
        }
        env.count("parts");
    }
}

#[process]
async fn failures(env: &mut Env<MachineShop>, number: usize, victim: ProcessId) -> Result<()> {
    loop {
        hold(env.rng().exponential(300.0)).await;
        if !env.state[number] {
            env.interrupt(victim)?;
        }
    }
}

#[process]
async fn chores(env: &mut Env<MachineShop>, crew: ResourceId) -> Result<()> {
    let mut left: f64 = 30.0;
    loop {
        crew.acquire().priority(2).await;
        let began = env.now();
        if hold(left).interruptible().await.is_ok() {
            env.release(crew)?;
            env.count("chores");
            left = 30.0;
        } else {
            left = (left - (env.now() - began)).max(0.0);
        }
    }
}

impl ProcessModel for MachineShop {
    /// Whether each machine is broken.
    type State = [bool; MACHINES];
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<Self::State> {
        let crew = env.add("crew", Resource::new(1).preemptive());
        for number in 0..MACHINES {
            let victim = env.spawn(machine(number, crew));
            env.spawn(failures(number, victim));
        }
        env.spawn(chores(crew));
        Ok([false; MACHINES])
    }

    fn end(&self) -> Option<f64> {
        Some(40_320.0)
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Processes<MachineShop>>()
}
