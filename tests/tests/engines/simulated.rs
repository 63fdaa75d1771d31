//! The virtual clock: what takes time on it, and that a run repeats.

use std::sync::atomic::{AtomicU64, Ordering};

use peekwarp::{Backend, Context, Result, Simulation, Stats, VirtualCluster};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, simulation};
use peekwarp_test_support::script::Script;

fn on(script: &Script, cluster: &VirtualCluster) -> Simulation<Script> {
    simulation(script.clone())
        .backend(Backend::Simulated)
        .virtual_cluster(cluster.clone())
}

fn stats(simulation: Simulation<Script>) -> Stats {
    *simulation.run().unwrap().stats()
}

#[track_caller]
fn assert_takes(stats: Stats, microseconds: std::ops::Range<f64>) {
    assert!(microseconds.contains(&(stats.seconds * 1e6)), "{stats:?}");
}

fn start(cx: &mut Context<Script>) -> Result<()> {
    cx.send(cx.id(), f64::from(cx.id() + 1), 0).map(drop)
}

#[test]
fn a_run_repeats_exactly_and_another_schedule_differs() {
    let run = |schedule: Option<u64>| {
        let make = || simulation(Chaos::generate(3)).end(20.0);
        let make = || schedule.into_iter().fold(make(), Simulation::schedule);
        *Rig::Simulated(3, 2).run(make).outcome().stats()
    };
    assert!(run(None).rollbacks > 0);
    assert_eq!(run(None), run(None));
    assert_eq!(run(Some(1)), run(Some(1)));
    assert_ne!(run(Some(1)), run(Some(2)));
}

#[test]
fn declared_work_takes_its_time_at_each_nodes_speed() {
    let script = Script::new(2, start, |_, _, cx| cx.spend(10_000.0));
    let mut cluster = VirtualCluster::default().with_nodes(2);
    assert_takes(stats(on(&script, &cluster)), 10_000.0..10_200.0);
    let alone = on(&script, &cluster).backend(Backend::Sequential);
    assert_takes(stats(alone), 20_000.07..20_000.09);
    cluster.sites[0].speeds = vec![1.0, 0.25];
    assert_takes(stats(on(&script, &cluster)), 40_000.0..40_500.0);
}

#[test]
fn a_message_between_sites_takes_their_latency() {
    let script = Script::new(
        2,
        |cx| (0..cx.id()).try_for_each(|to| cx.send(to, 1.0, 0).map(drop)),
        |_, _, cx| cx.send(1 - cx.id(), 1.0, 0).map(drop),
    );
    let cluster = VirtualCluster::read("two-sites").unwrap().with_nodes(2);
    // 100 hops, and a few more for the last rounds of GVT.
    let stats = stats(on(&script, &cluster).end(100.5));
    assert_takes(stats, 100.0 * 1400.0..108.0 * 1400.0);
}

#[test]
fn a_straggler_lands_part_way_and_is_seen_at_the_next_check() {
    // Object 0 sends a straggler after 1 ms, when object 1 has begun 10 ms of work.
    let script = Script::new(2, start, |is_warned, event, cx| match (cx.id(), event) {
        (0, _) => {
            cx.spend(1000.0)?;
            cx.send(1, 0.5, 1).map(drop)
        }
        (_, 0) if *is_warned == 0 => cx.spend(10_000.0),
        _ => {
            *is_warned = 1;
            Ok(())
        }
    });
    let mut cluster = VirtualCluster::default().with_nodes(2);
    let off = stats(on(&script, &cluster).preempt(false));
    assert_eq!((off.rollbacks, off.preempted), (1, 0));
    assert_takes(off, 10_000.0..10_100.0);
    for (spacing, noticed) in [(5.0, 1000.0), (3000.0, 3000.0)] {
        cluster.costs.check_every_us = spacing;
        let stats = stats(on(&script, &cluster));
        assert_eq!((stats.rollbacks, stats.preempted), (1, 1));
        assert_takes(stats, noticed..noticed + 100.0);
    }
}

#[test]
fn a_failure_on_any_node_is_the_sequential_one() {
    let script = Script::new(6, start, |_, _, cx| {
        assert!(cx.id() != 4 || cx.now() < 20.0, "too late");
        cx.spend(30.0)?;
        cx.send((cx.id() + 1) % 6, 1.0, 0).map(drop)
    });
    let make = || simulation(script.clone()).end(50.0);
    let oracle = Rig::Sequential.run(make);
    assert!(oracle.error().contains("too late"));
    Rig::Simulated(3, 2).run(make).assert_equals(&oracle);
    let scheduled = Rig::Simulated(3, 2).run(|| make().schedule(4));
    scheduled.assert_equals(&oracle);
}

#[test]
fn a_cost_that_is_no_time_fails_its_event() {
    let script = Script::new(1, start, |_, _, cx| cx.spend(f64::NAN));
    let error = on(&script, &VirtualCluster::default()).run().unwrap_err();
    assert!(error.to_string().contains("bad cost"), "{error}");
}

#[test]
fn a_schedule_catches_a_model_that_does_not_repeat_itself() {
    static CALLS: AtomicU64 = AtomicU64::new(1);
    let script = Script::new(2, start, |_, _, cx| {
        let delay = CALLS.fetch_add(1, Ordering::Relaxed) as f64;
        cx.send(cx.id(), delay, 0).map(drop)
    });
    let simulation = on(&script, &VirtualCluster::default()).end(1000.0);
    let error = simulation.schedule(7).run().unwrap_err().to_string();
    assert!(
        error.starts_with("schedule 7 broke the run: it gave"),
        "{error}"
    );
}
