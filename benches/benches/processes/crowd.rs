//! Very many processes in one object.

use std::hint::black_box;
use std::time::Instant;

use peekwarp::toolkit::Resource;
use peekwarp::{Backend, DrivenRun, Result, Simulation};
use peekwarp_process::{Env, ProcessModel, Processes, ResourceId, hold, process};

const RESUMES: f64 = 2e6;

/// Each kind resumes once in a unit of time, over all its processes.
#[derive(Default)]
struct Crowd {
    /// They wait at a door that never opens.
    waiting: u32,
    /// Each has a timer in the pending set.
    holding: u32,
    /// They go through one queue, again and again.
    queueing: u32,
}

#[process]
async fn sleeper(env: &mut Env<Crowd>, mean: f64) {
    loop {
        hold(env.rng().exponential(mean)).await;
    }
}

#[process]
async fn visitor(env: &mut Env<Crowd>, door: ResourceId) -> Result<()> {
    loop {
        door.acquire().await;
        hold(env.rng().exponential(1.0)).await;
        env.release(door)?;
    }
}

impl ProcessModel for Crowd {
    type State = ();
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
        for (count, servers) in [(self.waiting, 0), (self.queueing, 1)] {
            let door = env.add("door", Resource::new(servers));
            (0..count).for_each(|_| _ = env.spawn(visitor(door)));
        }
        (0..self.holding).for_each(|_| _ = env.spawn(sleeper(self.holding.into())));
        Ok(())
    }
}

fn start(crowd: Crowd) -> DrivenRun<Processes<Crowd>> {
    let simulation = Simulation::new(Processes(crowd)).backend(Backend::Sequential);
    let mut run = simulation.start().expect("the model starts");
    run.advance_to(1.0).expect("the model runs");
    run
}

/// Nanoseconds for an event, without the start.
fn time_event(crowd: Crowd) -> f64 {
    let (mut run, started) = (start(crowd), Instant::now());
    run.advance_to(1.0 + RESUMES).expect("the model runs");
    started.elapsed().as_secs_f64() * 1e9 / RESUMES
}

pub fn time_resume(waiting: u32, holding: u32) -> f64 {
    time_event(Crowd {
        waiting,
        holding,
        ..Crowd::default()
    })
}

/// An event resumes the one that leaves the door and the one that gets it.
pub fn time_turn(queueing: u32) -> f64 {
    let crowd = Crowd {
        queueing,
        ..Crowd::default()
    };
    time_event(crowd) / 2.0
}

/// Nanoseconds to clone the object, to run an event that changes two of its processes, and to drop the clone.
pub fn time_save(queueing: u32) -> f64 {
    const SAVES: u32 = 200;
    let mut run = start(Crowd {
        queueing,
        ..Crowd::default()
    });
    run.advance_to(100.0).expect("the model runs");
    let started = Instant::now();
    for step in 1..=SAVES {
        let saved = black_box(run.states()[0].clone());
        run.advance_to(100.0 + f64::from(step))
            .expect("the model runs");
        drop(saved);
    }
    started.elapsed().as_secs_f64() * 1e9 / f64::from(SAVES)
}
