//! What the table compares. A run should take about half a second.

use super::contender::{Conditions, Contender, Input};

pub struct Row {
    pub section: &'static str,
    pub name: &'static str,
    pub ours: Contender,
    pub baseline: Contender,
    pub goal: Goal,
}

impl Row {
    /// Whether it compares the rate of two cores with that of a sequential run.
    pub fn is_speed_up(&self) -> bool {
        matches!(self.goal, Goal::Rate | Goal::RateAtLeast(_))
            && self.ours.uses_two_cores()
            && self.baseline.is_sequential()
    }
}

/// What is compared, and the ratio that ours should reach.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// The event rate, with no goal.
    Rate,
    RateAtLeast(f64),
    MemoryAtMost(f64),
    CrossingsAtMost(f64),
    WallAtMost(f64),
}

const SEQUENTIAL: &str = "--backend sequential";
const ONE_WORKER: &str = "--workers 1";
const TWO_WORKERS: &str = "--workers 2";
const EMULATED: &str = "--backend emulated --nodes 2 --workers 1";
const UDP: &str = "--backend udp --nodes 2 --workers 1";
const MPI: &str = "--backend mpi --workers 1";
const NO_PREEMPTION: &str = "--workers 2 --preempt off";

const TWO_SITES: &str = "--backend simulated --cluster two-sites";

const FAR_ISING: &str = "ising --end 50";
const PHOLD: &str = "phold --end 400";
const LARGE_PHOLD: &str = "phold --set objects=65536 --end 3";
const MILLION: &str = "phold --set objects=1000000 --set events=1 --end 0.5";
const HOT_NODE: &str = "phold --set events=8 --set hot=0.25 --set grain_us=30 --end 150";
const TWO_TOKENS: &str =
    "phold --set objects=2 --set events=1 --set remote=1 --set lookahead=0 --end 4e7";
const PCS: &str = "pcs --end 1200";
const TILED_PCS: &str = "pcs --set tile=5 --end 800";
const SHUFFLED: &str = "epidemic --set shuffle=true";
const LONG_EVENTS: &str = "phold --set objects=2 --set events=2 --set remote=1 --set grain=exponential --set grain_us=200 --end 1000";
const SHOP: &str = "shop --set horizon=1500 --end 1500";
const SHOP_WITHOUT_RENEGING: &str =
    "shop --set horizon=1500 --set patience=none --set interarrival=1.08 --end 1500";
const TORUS_PHOLD: &str = "phold --set objects=10000 --set columns=100 --set events=10 --set remote=0.75 --set lookahead=1 --set delay=poisson --set mean=10 --set imbalance=0.1 --end 500";

fn run(workload: &str, how: &str) -> Contender {
    Contender::new(format!("run {workload} {how} --json"))
}

fn heap(objects: u32, end: u32) -> Contender {
    Contender::new(format!("bench heap --objects {objects} --end {end}"))
}

fn serial(arguments: &str) -> Contender {
    Contender::new(format!("bench serial {arguments}"))
}

fn workload(arguments: &str) -> Contender {
    Contender::new(format!("bench workload {arguments} --json"))
}

fn reading(places: u32) -> Contender {
    let workload =
        format!("epidemic --set places=places-{places}.csv --set links=links-{places}.csv --end 0");
    run(&workload, SEQUENTIAL).needing(Input::Places(places))
}

fn by_profile(workload: &str) -> Contender {
    let recording = run(
        workload,
        "--backend sequential --record-profile profile.json",
    );
    run(workload, "--workers 2 --placement profile.json").needing(Input::From(recording.into()))
}

#[rustfmt::skip]
pub fn all() -> Vec<Row> {
    use Conditions::{BesideBusyLoop, OnOneCore, OnTwoRanks, Twice};
    use Goal::{CrossingsAtMost, MemoryAtMost, RateAtLeast, WallAtMost};

    let mut rows = Vec::new();
    let mut section = |section, members: Vec<(&'static str, Contender, Contender, Goal)>| {
        rows.extend(members.into_iter().map(|(name, ours, baseline, goal)| Row { section, name, ours, baseline, goal }));
    };
    let speed_up = |name, workload, least| (name, run(workload, TWO_WORKERS), run(workload, SEQUENTIAL), RateAtLeast(least));

    section("Against the heap loop", vec![
        ("PHOLD 1,024 × 16, sequential", run(PHOLD, SEQUENTIAL), heap(1024, 400), RateAtLeast(1.8)),
        ("PHOLD 1,024 × 16, 2 workers", run(PHOLD, TWO_WORKERS), heap(1024, 400), RateAtLeast(3.0)),
        ("PHOLD 65,536 × 16, sequential", run(LARGE_PHOLD, SEQUENTIAL), heap(65_536, 3), RateAtLeast(1.8)),
        ("PHOLD 65,536 × 16, 2 workers", run(LARGE_PHOLD, TWO_WORKERS), heap(65_536, 3), RateAtLeast(2.5)),
    ]);
    section("2 workers against sequential", vec![
        speed_up("PCS", PCS, 1.5),
        speed_up("PCS in eight tiles", TILED_PCS, 1.3),
        speed_up("Portables", "portables --end 450", 1.3),
        speed_up("Traffic", "traffic --end 8000", 1.3),
        speed_up("Airport", "airport --end 6000", 1.3),
        speed_up("Epidemic", "epidemic", 1.3),
        speed_up("Ising", "ising --end 100", 1.3),
        speed_up("PHOLD with a hot quarter", "phold --set hot=0.25 --set grain_us=20 --end 8", 1.6),
        ("One token round a ring", serial("ring --workers 2"), serial("ring"), RateAtLeast(0.9)),
        ("Four queues in a row", serial("tandem --workers 2"), serial("tandem"), RateAtLeast(0.9)),
    ]);
    let users = |name, model, how, goal| (name, workload(&format!("{model} {how}")), workload(model), goal);
    section("Plain models, 2 workers against sequential", vec![
        speed_up("Queueing", "queueing --end 5000", 1.3),
        speed_up("Network", "network", 1.6),
        ("Network on udp", run("network", UDP), run("network", SEQUENTIAL), RateAtLeast(1.2)),
        users("Gates", "gates", TWO_WORKERS, RateAtLeast(1.4)),
        users("Shop", SHOP, TWO_WORKERS, RateAtLeast(1.3)),
        users("Shop with endless patience", SHOP_WITHOUT_RENEGING, TWO_WORKERS, RateAtLeast(0.9)),
        users("Directory", "directory", TWO_WORKERS, RateAtLeast(0.9)),
        users("Gossip", "gossip", TWO_WORKERS, RateAtLeast(0.9)),
        users("Market", "market", TWO_WORKERS, RateAtLeast(0.9)),
    ]);
    let robots = |name, how| (name, run("robots", how), run("robots --set messages=true", how), WallAtMost(1.0));
    section("Accesses, 2 workers against sequential", vec![
        users("Clubs", "clubs", TWO_WORKERS, RateAtLeast(1.5)),
        users("Clubs, with one access in 100 outside", "clubs --set outside=0.01", TWO_WORKERS, RateAtLeast(1.2)),
        users("Clubs with groups off", "clubs", "--workers 2 --no-groups", Goal::Rate),
        users("Everyone touches everyone", "clubs --set outside=1 --set work=0 --end 25000", TWO_WORKERS, RateAtLeast(0.9)),
    ]);
    section("Accesses, the time of robots against that with messages", vec![
        robots("Robots on 1 worker", ONE_WORKER),
        robots("Robots on 2 workers", TWO_WORKERS),
    ]);
    section("1 worker against sequential", vec![
        ("PHOLD 1,024 × 16", run(PHOLD, ONE_WORKER), run(PHOLD, SEQUENTIAL), RateAtLeast(0.95)),
        users("Gates", "gates", ONE_WORKER, RateAtLeast(0.95)),
        users("Shop", SHOP, ONE_WORKER, RateAtLeast(0.95)),
    ]);
    section("Peak memory, 2 workers against sequential", vec![
        users("Gates", "gates", TWO_WORKERS, MemoryAtMost(2.5)),
        users("Shop", SHOP, TWO_WORKERS, MemoryAtMost(2.5)),
        ("PHOLD with a million objects", run(MILLION, TWO_WORKERS), run(MILLION, SEQUENTIAL), MemoryAtMost(1.2)),
    ]);
    // The parameters of the scenario files, where they are not the defaults.
    let against_two = |name, workload| (name, run(workload, TWO_WORKERS), run(workload, SEQUENTIAL).under(Twice), RateAtLeast(0.8));
    section("At the papers' sizes, 2 workers against two sequential runs", vec![
        against_two("PCS", "pcs --set tile=5 --end 1200"),
        against_two("PHOLD on a torus", TORUS_PHOLD),
        against_two("Ising", "ising --set size=128 --set temperature=1 --end 600"),
        against_two("Epidemic", "epidemic"),
        against_two("Portables", "portables --end 450"),
        against_two("Traffic", "traffic --end 12000"),
        against_two("Airport", "airport --end 10000"),
        against_two("Network", "network"),
    ]);
    section("2 nodes of 1 worker", vec![
        ("PCS on emulated, against sequential", run(PCS, EMULATED), run(PCS, SEQUENTIAL), RateAtLeast(1.3)),
        ("PHOLD with all its work on one node, on udp", run(HOT_NODE, UDP), run(HOT_NODE, SEQUENTIAL), RateAtLeast(1.6)),
        ("Two tokens on two objects, on udp", run(TWO_TOKENS, UDP), run(TWO_TOKENS, SEQUENTIAL), RateAtLeast(0.8)),
        ("PCS on udp, against sequential", run(PCS, UDP), run(PCS, SEQUENTIAL), RateAtLeast(1.3)),
        ("PHOLD on emulated, against the heap loop", run(PHOLD, EMULATED), heap(1024, 400), RateAtLeast(0.4)),
    ]);
    if cfg!(feature = "mpi") {
        section("2 nodes of 1 worker", vec![
            ("PCS on mpi, against sequential", run(PCS, MPI).under(OnTwoRanks), run(PCS, SEQUENTIAL), RateAtLeast(1.3)),
            ("PHOLD on mpi, against the heap loop", run(PHOLD, MPI).under(OnTwoRanks), heap(1024, 400), RateAtLeast(0.4)),
        ]);
    }
    section("Preemption on against off", vec![
        ("PHOLD 1,024 × 16", run(PHOLD, TWO_WORKERS), run(PHOLD, NO_PREEMPTION), RateAtLeast(0.97)),
        ("PHOLD with events of 200 µs", run(LONG_EVENTS, TWO_WORKERS), run(LONG_EVENTS, NO_PREEMPTION), RateAtLeast(1.05)),
        ("PHOLD on udp, with events of 200 µs", run(LONG_EVENTS, UDP), run(LONG_EVENTS, &format!("{UDP} --preempt off")), RateAtLeast(1.08)),
    ]);
    section("Safeguards and bookkeeping, PHOLD 1,024 × 16", vec![
        ("The timer, on against off", run(PHOLD, TWO_WORKERS), run(PHOLD, "--workers 2 --timer off"), RateAtLeast(0.97)),
        ("With a report against without", run(PHOLD, "--workers 2 --report run.html"), run(PHOLD, TWO_WORKERS), Goal::Rate),
    ]);
    section("Sharing the machine", vec![
        ("PCS on 2 workers, against two sequential runs", run(PCS, TWO_WORKERS), run(PCS, SEQUENTIAL).under(Twice), RateAtLeast(0.88)),
        ("PCS on 2 workers beside a busy loop, against sequential", run("pcs", TWO_WORKERS).under(BesideBusyLoop), run("pcs", SEQUENTIAL).under(BesideBusyLoop), RateAtLeast(1.0)),
        ("PHOLD on one core, 4 workers against 1", run(PHOLD, "--workers 4").under(OnOneCore), run(PHOLD, "--workers 1").under(OnOneCore), RateAtLeast(0.5)),
    ]);
    section("Memory of a run ten times as long", vec![
        ("PHOLD 1,024 × 16, 2 workers", run("phold --end 1000", TWO_WORKERS), run("phold --end 100", TWO_WORKERS), MemoryAtMost(1.1)),
        ("PCS, 2 workers", run("pcs --end 3000", TWO_WORKERS), run("pcs --end 300", TWO_WORKERS), MemoryAtMost(1.1)),
    ]);
    let unless = |name, workload, how, tune| (name, run(workload, how), run(workload, &format!("{how} --tune {tune}")), Goal::Rate);
    // A run that may retreat to one worker hides what its messages cost.
    let staying = |name, workload, how: &str, tune: &str, goal| {
        let how = format!("{how} --tune rebalance=off");
        (name, run(workload, &how), run(workload, &format!("{how},{tune}")), goal)
    };
    section("A technique on against off", vec![
        ("The kernel's peek against the thread's, events of 200 µs", run(LONG_EVENTS, UDP), run(LONG_EVENTS, &format!("{UDP} --peek thread")), RateAtLeast(1.0)),
        unless("Windows with no log, PHOLD", PHOLD, TWO_WORKERS, "mode=optimistic"),
        unless("Logging only some objects, Airport", "airport --end 30000", TWO_WORKERS, "selective=off"),
        unless("Following the traffic, network", "network", TWO_WORKERS, "rebalance=off"),
        unless("Adaptive window, Ising, against 65,536", "ising --end 25", TWO_WORKERS, "window=65536"),
        unless("Adaptive checkpoints, Ising, against every event", "ising --end 50", TWO_WORKERS, "interval=1"),
        unless("Moving objects, PHOLD with a hot quarter", "phold --set hot=0.25 --set grain_us=20 --end 8", TWO_WORKERS, "rebalance=off"),
        ("Pinning, PCS beside a busy loop", run("pcs", TWO_WORKERS).under(BesideBusyLoop), run("pcs", "--workers 2 --tune pin=off").under(BesideBusyLoop), Goal::Rate),
        staying("Aggregation, PHOLD on udp", "phold --end 30", UDP, "aggregate=off", Goal::Rate),
        staying("Lazy cancellation, Ising on two simulated sites", FAR_ISING, TWO_SITES, "lazy=off", Goal::Rate),
        staying("Lazy cancellation and aggregation, the same", FAR_ISING, TWO_SITES, "lazy=off,aggregate=off", RateAtLeast(1.5)),
    ]);
    section("Events between workers, by a profile against blocks", vec![
        ("Epidemic numbered at random", by_profile(SHUFFLED), run(SHUFFLED, "--workers 2 --placement blocks --tune rebalance=off"), CrossingsAtMost(0.33)),
    ]);
    section("Time to read ten times as much", vec![
        ("Epidemic of 100,000 places", reading(100_000), reading(10_000), WallAtMost(13.0)),
    ]);
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_speed_up_is_the_rate_of_two_cores_over_a_sequential_run() {
        let rows = all();
        for (section, name, expected) in [
            ("Plain models", "Gates", true),
            ("Plain models", "Network on udp", true),
            ("2 workers", "One token round a ring", true),
            ("1 worker", "Gates", false),
            ("Peak memory", "Gates", false),
            ("At the papers", "Network", false),
            ("Preemption", "PHOLD 1,024 × 16", false),
        ] {
            let row = rows
                .iter()
                .find(|row| row.section.starts_with(section) && row.name == name);
            assert_eq!(
                row.map(Row::is_speed_up),
                Some(expected),
                "{section}: {name}"
            );
        }
    }
}
