//! Processes that are rolled back, moved between nodes, stored and resumed, against the sequential run.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use peekwarp::toolkit::{Resource, Store};
use peekwarp::{
    Backend, Cluster, Format, Outcome, Output, Result, Simulation, Stats, VirtualCluster,
};
use peekwarp_process::{
    Env, ProcessId, ProcessModel, Processes, Signal, SignalId, Wait, hold, move_to, process, race,
};
use serde::{Deserialize, Serialize};

use crate::lab::{DEADLINE, Lab, Note, simulation};

const SITES: u32 = 4;
const END: f64 = 14.0;

/// It comes after no least delay, so that workers must speculate.
#[process]
async fn errand(env: &mut Env<Lab>, boss: ProcessId) -> Result<()> {
    let mut route = Vec::new();
    for leg in 1..=4 {
        route.push(env.cx.id());
        let served = visit(route.len() as u32 % 2 + 1)
            .within(1.5)
            .await
            .transpose()?;
        env.count(if served.is_some() { "served" } else { "late" });
        let (next, delay) = (env.rng().below(SITES), env.rng().exponential(0.3));
        env.send(next, delay, leg)?;
        move_to(next, delay).await;
    }
    env.note(&route);
    env.cx.emit("routes", &route)?;
    match route[3] % 2 {
        0 => env.interrupt(boss),
        _ => env.tell(boss, 0.1, route[1].into()).map(drop),
    }
}

#[process]
async fn visit(env: &mut Env<Lab>, servers: u32) -> Result<()> {
    let (desk, work) = (env.state.desk.unwrap(), env.rng().exponential(0.4));
    desk.acquire().servers(servers).rank(work).await;
    hold(work).await;
    env.release(desk)
}

#[process]
async fn boss(env: &mut Env<Lab>, bell: SignalId) -> Result<()> {
    let inbox = env.state.inbox.unwrap();
    for parity in 0.. {
        let pause = hold(env.rng().exponential(1.0));
        let news = race((
            pause,
            env.receive(),
            inbox.get_where(|leg| leg % 4 == parity % 4),
        ))
        .interruptible()
        .await;
        env.tally("news", format!("{news:?}").len() as f64);
        env.notify(bell)?;
        if env.rng().below(3) == 0 {
            env.spawn(errand(env.process()));
        }
    }
    Ok(())
}

/// There are enough of these to reach the part of the table that saved copies share.
#[process]
async fn idler(env: &mut Env<Lab>, bell: SignalId, rings: u32) {
    for _ in 0..rings {
        bell.wait().await;
    }
    env.tally("idled", env.now());
    env.spawn(idler(bell, rings));
}

fn firm() -> Processes<Lab> {
    Lab::new(SITES, |env, bench| {
        bench.desk = Some(env.add("desk", Resource::new(2)));
        bench.inbox = Some(env.add("inbox", Store::new().capacity(8)));
        let bell = env.add("bell", Signal::new());
        for rings in 1..=if env.cx.id() == 0 { 34 } else { 1 } {
            env.spawn(idler(bell, rings));
        }
        Ok(_ = env.spawn(boss(bell)))
    })
}

fn oracle() -> Outcome<Processes<Lab>> {
    let outcome = simulation(firm()).end(END).run().unwrap();
    for name in ["served", "late", "desk.reneged", "inbox.wait", "idled"] {
        assert!(outcome.statistics()[name].count() > 1, "{name}");
    }
    outcome
}

#[track_caller]
fn assert_equals(ours: &Outcome<Processes<Lab>>, oracle: &Outcome<Processes<Lab>>) {
    let bytes = |outcome: &Outcome<_>| postcard::to_stdvec(outcome.states()).unwrap();
    assert_eq!(ours.digest(), oracle.digest());
    assert!(bytes(ours) == bytes(oracle));
}

#[test]
fn processes_roll_back_and_migrate_under_seeded_schedules() {
    let (oracle, mut total) = (oracle(), Stats::default());
    for schedule in 1..=8 {
        let cluster = VirtualCluster::default().with_nodes(2 + schedule as u32 % 2);
        let simulated = simulation(firm())
            .backend(Backend::Simulated)
            .virtual_cluster(cluster);
        let outcome = simulated
            .workers(1)
            .schedule(schedule)
            .end(END)
            .run()
            .unwrap();
        assert_equals(&outcome, &oracle);
        total += *outcome.stats();
    }
    // Each node has one worker, so all that crosses or moves does so as bytes.
    assert!(total.rollbacks > 20 && total.preempted > 0, "{total:?}");
    assert!(total.crossed > 100 && total.moved > 0, "{total:?}");
}

#[test]
fn threads_and_nodes_give_the_sequential_answer_and_verify_agrees() {
    let (oracle, parallel) = (oracle(), || {
        simulation(firm()).backend(Backend::Threads).end(END)
    });
    assert_equals(&parallel().workers(2).run().unwrap(), &oracle);

    let mut nodes = Cluster::memory(2).unwrap();
    let (second, first) = (nodes.pop().unwrap(), nodes.pop().unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| parallel().workers(1).cluster(second).run().unwrap());
        assert_equals(
            &parallel().workers(1).cluster(first).run().unwrap(),
            &oracle,
        );
    });
    simulation(firm()).end(5.0).verify().unwrap();
}

#[test]
fn a_run_resumes_and_branches_in_the_middle_of_its_processes() {
    let (oracle, folder) = (oracle(), tempfile::tempdir().unwrap());
    let half = simulation(firm())
        .end(END / 2.0)
        .checkpoint(folder.path())
        .run()
        .unwrap();
    let processes: usize = half.states().iter().map(|object| object.processes()).sum();
    assert!(processes > 33 + 2 * SITES as usize, "some are on errands");

    let go_on = |simulation: Simulation<_>| {
        simulation
            .max_wall(DEADLINE)
            .workers(2)
            .end(END)
            .run()
            .unwrap()
    };
    let branch = || Simulation::branch(firm(), folder.path()).unwrap();
    assert_equals(&go_on(branch()), &oracle);
    assert_ne!(go_on(branch().seed(9)).digest(), oracle.digest());

    let records = Arc::new(Mutex::new(Vec::new()));
    let sink = records.clone();
    let resumed = Simulation::resume(firm(), folder.path()).unwrap();
    let resumed = go_on(resumed.on_record(move |record| {
        sink.lock().unwrap().push(record.time());
        Ok(())
    }));
    assert_equals(&resumed, &oracle);
    assert!(
        records.lock().unwrap()[0] >= END / 2.0,
        "it did not start again"
    );
}

/// It has this file's processes at half the end time. They must not be edited, or it is refused.
#[test]
fn a_stored_snapshot_goes_on() {
    let store = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../tests/data/processes-snapshot-3"
    );
    let branch = Simulation::branch(firm(), store).unwrap();
    let outcome = branch.max_wall(DEADLINE).end(END).run().unwrap();
    assert_equals(&outcome, &oracle());
}

#[test]
fn a_trace_shows_a_travelling_process_with_its_locals() {
    let folder = tempfile::tempdir().unwrap();
    let output = Output::overwrite(folder.path(), Format::Jsonl).unwrap();
    simulation(firm())
        .end(5.0)
        .trace(true)
        .output(output)
        .run()
        .unwrap();
    let trace = std::fs::read_to_string(folder.path().join("trace.jsonl")).unwrap();
    let shows_it = |line: &str| line.contains("engines::errand") && line.contains("route");
    assert!(trace.lines().any(shows_it), "{trace}");
}

/// Two versions of one program. The frames of both have the same bytes.
#[derive(Serialize)]
struct Clinic<const EDITED: bool>;

const _: () = {
    #[process]
    async fn patient(_: &mut Env<Clinic<false>>) {
        hold(1.0).await;
        hold(2.0).await;
    }
    impl ProcessModel for Clinic<false> {
        type State = ();
        type Event = ();

        fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
            Ok(_ = env.spawn(patient()))
        }
    }
};

const _: () = {
    #[process]
    async fn patient(_: &mut Env<Clinic<true>>) {
        hold(0.5).await;
        hold(1.0).await;
        hold(2.0).await;
    }
    impl ProcessModel for Clinic<true> {
        type State = ();
        type Event = ();

        fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
            Ok(_ = env.spawn(patient()))
        }
    }
};

#[test]
fn a_snapshot_from_before_a_process_was_edited_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    Simulation::new(Processes(Clinic::<false>))
        .end(2.0)
        .checkpoint(folder)
        .run()
        .unwrap();
    let edited = || Processes(Clinic::<true>);
    for simulation in [
        Simulation::resume(edited(), folder),
        Simulation::branch(edited(), folder),
    ] {
        let error = simulation.unwrap().end(9.0).run().unwrap_err().to_string();
        assert!(
            error.contains("the process `engines::patient` has changed since"),
            "{error}"
        );
    }
}

static CLONES: AtomicI64 = AtomicI64::new(0);

/// It counts its clones.
#[derive(Serialize, Deserialize)]
struct Counted;

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.fetch_add(1, Relaxed);
        Self
    }
}

#[test]
fn a_save_of_many_processes_copies_few() {
    #[process]
    async fn sleeper(_: &mut Env<Lab>, until: f64, local: Counted) {
        hold(until).await;
        let _kept = local;
    }
    let lab = Lab::new(1, |env, _| {
        (0..5000).for_each(|number| _ = env.spawn(sleeper(5000.5 - f64::from(number), Counted)));
        Ok(())
    });
    let mut run = simulation(lab).start().unwrap();
    run.advance_to(1.0).unwrap();
    let (before, saved) = (CLONES.load(Relaxed), run.states()[0].clone());
    run.advance_to(4.0).unwrap();
    assert_eq!(
        (saved.processes(), run.states()[0].processes()),
        (5000, 4997)
    );
    let copied = CLONES.load(Relaxed) - before;
    assert!((1..100).contains(&copied), "{copied}");
}
