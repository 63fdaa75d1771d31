//! Cars take a pump and then fuel from one tank, which a lorry refills.

use peekwarp::Result;
use peekwarp::toolkit::{Container, Resource};
use peekwarp_process::{ContainerId, Env, ProcessModel, Processes, ResourceId, hold, process};

#[derive(Default, serde::Serialize, serde::Deserialize)]
struct GasStation {}

#[process]
async fn car(env: &mut Env<GasStation>, pumps: ResourceId, tank: ContainerId) {
    let (came, need) = (env.now(), 25.0 + 20.0 * env.rng().uniform());
    pumps.acquire().await;
    tank.get(need).await;
    hold(need / 2.0).await;
    env.count("cars");
    env.tally("stay", env.now() - came);
}

#[process]
async fn cars(env: &mut Env<GasStation>, pumps: ResourceId, tank: ContainerId) {
    loop {
        hold(30.0 + 270.0 * env.rng().uniform()).await;
        env.spawn(car(pumps, tank));
    }
}

#[process]
async fn watch(env: &mut Env<GasStation>, tank: ContainerId) {
    loop {
        if env[tank].level() < 50.0 {
            hold(300.0).await;
            tank.put(200.0 - env[tank].level()).await;
            env.count("lorries");
        }
        hold(10.0).await;
    }
}

impl ProcessModel for GasStation {
    type State = ();
    type Event = ();

    fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
        let pumps = env.add("pumps", Resource::new(2));
        let tank = env.add("tank", Container::new(200.0, 200.0)?);
        env.spawn(cars(pumps, tank));
        env.spawn(watch(tank));
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(86_400.0)
    }
}

fn main() -> std::process::ExitCode {
    peekwarp::cli::main::<Processes<GasStation>>()
}
