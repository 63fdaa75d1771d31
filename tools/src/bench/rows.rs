//! What the table compares. A run should take about half a second.

use super::contender::{Conditions, Contender};

pub struct Row {
    pub section: &'static str,
    pub name: &'static str,
    pub ours: Contender,
    pub baseline: Contender,
    pub goal: Goal,
}

/// What is compared, and the ratio that ours should reach.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    RateAtLeast(f64),
    MemoryAtMost(f64),
}

const SEQUENTIAL: &str = "--backend sequential";
const TWO_WORKERS: &str = "--workers 2";
const NO_PREEMPTION: &str = "--workers 2 --preempt off";

const PHOLD: &str = "phold --end 400";
const LARGE_PHOLD: &str = "phold --set objects=65536 --end 3";
const PCS: &str = "pcs --end 800";
const TILED_PCS: &str = "pcs --set tile=5 --end 800";
const LONG_EVENTS: &str = "phold --set objects=2 --set events=2 --set remote=1 --set grain=exponential --set grain_us=200 --end 1000";

fn run(workload: &str, how: &str) -> Contender {
    Contender::new(format!("run {workload} {how} --json"))
}

fn heap(objects: u32, end: u32) -> Contender {
    Contender::new(format!("bench heap --objects {objects} --end {end}"))
}

#[rustfmt::skip]
pub fn all() -> Vec<Row> {
    use Conditions::{BesideBusyLoop, OnOneCore, Twice};
    use Goal::{MemoryAtMost, RateAtLeast};

    let mut rows = Vec::new();
    let mut section = |section, members: Vec<(&'static str, Contender, Contender, Goal)>| {
        rows.extend(members.into_iter().map(|(name, ours, baseline, goal)| Row { section, name, ours, baseline, goal }));
    };
    let speed_up = |name, workload, least| (name, run(workload, TWO_WORKERS), run(workload, SEQUENTIAL), RateAtLeast(least));

    section("Against the heap loop", vec![
        ("PHOLD 1,024 × 16, sequential", run(PHOLD, SEQUENTIAL), heap(1024, 400), RateAtLeast(0.9)),
        ("PHOLD 1,024 × 16, 2 workers", run(PHOLD, TWO_WORKERS), heap(1024, 400), RateAtLeast(1.3)),
        ("PHOLD 65,536 × 16, sequential", run(LARGE_PHOLD, SEQUENTIAL), heap(65_536, 3), RateAtLeast(1.8)),
        ("PHOLD 65,536 × 16, 2 workers", run(LARGE_PHOLD, TWO_WORKERS), heap(65_536, 3), RateAtLeast(2.5)),
    ]);
    section("2 workers against sequential", vec![
        speed_up("PCS", PCS, 1.5),
        speed_up("PCS in eight tiles", TILED_PCS, 1.3),
        speed_up("Portables", "portables --end 150", 1.3),
        speed_up("Traffic", "traffic --end 8000", 1.3),
        speed_up("Airport", "airport --end 6000", 1.3),
        speed_up("Epidemic", "epidemic", 1.3),
        speed_up("Ising", "ising --end 100", 1.3),
        speed_up("PHOLD with a hot quarter", "phold --set hot=0.25 --set grain_us=20 --end 8", 1.6),
        speed_up("One token, no parallelism", "phold --set objects=1 --set events=1 --end 10000000", 0.5),
    ]);
    section("Preemption on against off", vec![
        ("PHOLD 1,024 × 16", run(PHOLD, TWO_WORKERS), run(PHOLD, NO_PREEMPTION), RateAtLeast(0.97)),
        ("PHOLD with events of 200 µs", run(LONG_EVENTS, TWO_WORKERS), run(LONG_EVENTS, NO_PREEMPTION), RateAtLeast(1.05)),
    ]);
    section("Sharing the machine", vec![
        ("PCS on 2 workers, against two sequential runs", run(PCS, TWO_WORKERS), run(PCS, SEQUENTIAL).under(Twice), RateAtLeast(0.88)),
        ("PCS on 2 workers beside a busy loop, against sequential", run(PCS, TWO_WORKERS).under(BesideBusyLoop), run(PCS, SEQUENTIAL).under(BesideBusyLoop), RateAtLeast(1.0)),
        ("PHOLD on one core, 4 workers against 1", run(PHOLD, "--workers 4").under(OnOneCore), run(PHOLD, "--workers 1").under(OnOneCore), RateAtLeast(0.5)),
    ]);
    section("Memory of a run ten times as long", vec![
        ("PHOLD 1,024 × 16, 2 workers", run("phold --end 1000", TWO_WORKERS), run("phold --end 100", TWO_WORKERS), MemoryAtMost(1.1)),
        ("PCS, 2 workers", run("pcs --end 3000", TWO_WORKERS), run("pcs --end 300", TWO_WORKERS), MemoryAtMost(1.1)),
    ]);
    rows
}
