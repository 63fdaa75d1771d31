//! Runs one model in one way, and prints its events, so that `.ci/steps/instructions.sh` can count their instructions.

use std::error::Error;

use peekwarp::{Backend, Mode, Model, Simulation, Tuning};
use peekwarp_models::{Network, Phold, Queueing};

fn run<M: Model + Default>(way: &str, end: f64) -> Result<u64, Box<dyn Error>> {
    let mut tuning = Tuning::default();
    let backend = match way {
        "engine" => Backend::Sequential,
        _ => Backend::Threads,
    };
    tuning.mode = match way {
        "engine" => None,
        "sequential" => Some(Mode::Sequential),
        "conservative" => Some(Mode::Conservative),
        _ => return Err(format!("there is no way `{way}`").into()),
    };
    let simulation = Simulation::new(M::default()).backend(backend).workers(1);
    Ok(simulation.tuning(tuning).end(end).run()?.stats().executed)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [model, way, end] = &arguments[..] else {
        return Err("give a model, a way and an end".into());
    };
    let run = match model.as_str() {
        "phold" => run::<Phold>,
        "network" => run::<Network>,
        "queueing" => run::<Queueing>,
        _ => return Err(format!("there is no model `{model}`").into()),
    };
    println!("{}", run(way, end.parse()?)?);
    Ok(())
}
