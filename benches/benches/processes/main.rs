//! What processes cost: beside the same models as handlers, and with a million waiting.
//!
//! `cargo bench -p peekwarp-benches --bench processes -- NAME` runs the comparisons whose names contain that.

mod bank;
mod crowd;
mod mm1;

use std::time::Instant;

use peekwarp::{Backend, Model, Outcome, Simulation};
use peekwarp_process::Processes;

const TURNS: usize = 5;
/// Customers come at this rate in both queues, and a service has the mean 1.
const LOAD: f64 = 0.9;
const END: f64 = 2e6;

fn run<M: Model>(model: M, end: f64) -> Outcome<M> {
    let simulation = Simulation::new(model).backend(Backend::Sequential);
    simulation.end(end).run().expect("the model runs")
}

/// Nanoseconds for a customer.
fn time_queue<M: Model>(model: M) -> f64 {
    let started = Instant::now();
    let outcome = run(model, END);
    let seconds = started.elapsed().as_secs_f64();
    assert!(outcome.statistics()["stay"].mean() > 1.0);
    seconds * 1e9 / (END * LOAD)
}

/// Runs both in turns, and prints the medians of their nanoseconds and of the ratio.
fn compare(name: &str, baseline: impl Fn() -> f64, contender: impl Fn() -> f64) {
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    if !name.contains(&wanted.unwrap_or_default()) {
        return;
    }
    let turns: Vec<_> = (0..TURNS).map(|_| (baseline(), contender())).collect();
    let median = |figure: fn(&(f64, f64)) -> f64| {
        let mut figures: Vec<_> = turns.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures[TURNS / 2]
    };
    println!(
        "{name}: {:.0} ns against {:.0}, {:.2} times as long",
        median(|turn| turn.1),
        median(|turn| turn.0),
        median(|turn| turn.1 / turn.0),
    );
}

fn main() {
    compare(
        "M/M/1, a customer, against handlers",
        || time_queue(mm1::ByHand),
        || time_queue(Processes(mm1::WithProcesses)),
    );
    compare(
        "bank, a customer, against handlers",
        || time_queue(bank::ByHand),
        || time_queue(Processes(bank::WithProcesses)),
    );
    const MILLION: u32 = 1_000_000;
    compare(
        "ten that hold beside a million that wait, a resume, against ten alone",
        || crowd::time_resume(0, 10),
        || crowd::time_resume(MILLION, 10),
    );
    compare(
        "a million that take turns in a queue, a resume, against ten",
        || crowd::time_turn(10),
        || crowd::time_turn(MILLION),
    );
    compare(
        "a million that hold, a resume, against ten",
        || crowd::time_resume(0, 10),
        || crowd::time_resume(0, MILLION),
    );
    compare(
        "a million that wait, a save and a resume, against ten",
        || crowd::time_save(10),
        || crowd::time_save(MILLION),
    );
}
