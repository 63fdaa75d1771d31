//! What the default policy chooses, on the virtual clock, where it chooses the same each time.

use peekwarp::{Backend, Mode, Model, Simulation, Stats, VirtualCluster};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{pinned, simulation};
use peekwarp_test_support::script::{Cx, Script};

/// So many nodes, whose events take half a microsecond.
fn cluster(nodes: u32) -> VirtualCluster {
    let mut cluster = VirtualCluster::default().with_nodes(nodes);
    (cluster.costs.event_us, cluster.costs.log_us) = (0.3, 0.15);
    cluster
}

/// The counts of a run on two workers or one for each node, whose answer must be the sequential one.
fn on<M: Model>(cluster: VirtualCluster, make: impl Fn() -> Simulation<M>) -> Stats {
    let simulation = make()
        .backend(Backend::Simulated)
        .workers((2 / cluster.nodes()).max(1));
    let ours = simulation.virtual_cluster(cluster).run().unwrap();
    let theirs = make().backend(Backend::Sequential).run().unwrap();
    assert_eq!(ours.digest(), theirs.digest());
    *ours.stats()
}

/// Each of 256 objects has four events, which it passes on as `hop` says: to whom, and how much later.
fn hopping(work_us: f64, hop: fn(&mut Cx) -> (u32, f64)) -> Script {
    let pass_on = move |cx: &mut Cx| {
        let (to, delay) = hop(cx);
        cx.send(to, delay, 0).map(drop)
    };
    let init = move |cx: &mut Cx| (0..4).try_for_each(|_| pass_on(cx));
    Script::new(256, init, move |count, _, cx| {
        *count += 1;
        cx.spend(work_us)?;
        pass_on(cx)
    })
}

/// Its own object, or one time in ten any.
fn mostly_home(cx: &mut Cx) -> u32 {
    if cx.rng().below(10) > 0 {
        cx.id()
    } else {
        cx.rng().below(256)
    }
}

#[test]
fn a_model_with_no_parallelism_gets_one_worker() {
    let start = |cx: &mut Cx| (cx.id()..1).try_for_each(|_| cx.send(0, 1.0, 0).map(drop));
    let ring = Script::new(4, start, |_, _, cx| {
        cx.send((cx.id() + 1) % 4, 1.0, 0).map(drop)
    });
    for nodes in [1, 2] {
        let stats = on(cluster(nodes), || simulation(ring.clone()).end(60_000.0));
        assert!(stats.sequential > stats.committed * 8 / 10, "{stats:?}");
    }
}

#[test]
fn a_slow_node_sheds_work_and_a_very_slow_one_all() {
    let script = hopping(20.0, |cx| {
        (mostly_home(cx), 1.0 + cx.rng().exponential(1.0))
    });
    // The slow node is the first, so it still coordinates.
    for (speed, most_crossed) in [(0.25, 0.04), (0.02, 0.002)] {
        let mut cluster = cluster(2);
        cluster.sites[0].speeds = vec![speed, 1.0];
        let stats = on(cluster, || simulation(script.clone()).end(200.0));
        let (events, alone) = (stats.committed as f64, 20.3e-6 * stats.committed as f64);
        assert!(
            stats.moved > 64 && (stats.crossed as f64) < most_crossed * events,
            "{stats:?}"
        );
        assert!(stats.seconds < 1.4 * alone / (1.0 + speed), "{stats:?}");
    }
}

#[test]
fn a_run_leaves_a_far_site_that_only_holds_it_up() {
    let script = hopping(0.0, |cx| (mostly_home(cx), 4.0 + cx.rng().exponential(1.0)));
    let mut cluster = cluster(2);
    cluster.sites.push(cluster.sites[0].clone());
    let stats = on(cluster, || simulation(script.clone()).end(3000.0));
    // Across the sites, its 600,000 events would take many times as long as on one worker.
    let alone = 0.45e-6 * stats.committed as f64;
    assert!(
        stats.moved >= 128 && stats.seconds < 2.0 * alone,
        "{stats:?}"
    );
}

#[test]
fn a_lookahead_or_ties_turn_the_log_off() {
    let lookahead = hopping(0.0, |cx| (mostly_home(cx), 4.0 + cx.rng().exponential(1.0)));
    let ties = hopping(0.0, |cx| (mostly_home(cx), cx.rng().below(2).into()));
    for (script, end, nodes) in [
        (&lookahead, 500.0, 1),
        (&lookahead, 500.0, 2),
        (&ties, 40.0, 1),
    ] {
        let stats = on(cluster(nodes), || simulation(script.clone()).end(end));
        assert!(stats.conservative > stats.committed * 2 / 3, "{stats:?}");
    }
}

#[test]
fn long_events_and_those_with_no_lookahead_keep_the_log() {
    let long = hopping(50.0, |cx| {
        (mostly_home(cx), 0.5 + cx.rng().exponential(1.0))
    });
    let sudden = hopping(0.0, |cx| (mostly_home(cx), cx.rng().exponential(1.0)));
    for (script, end) in [(long, 10.0), (sudden, 30.0)] {
        let stats = on(cluster(1), || simulation(script.clone()).end(end));
        assert!(stats.conservative < stats.committed / 10, "{stats:?}");
    }
}

#[test]
fn only_long_events_share_a_pending_set_and_only_while_they_last() {
    let shared = |until: f64, end: f64, work_us: f64| {
        let pass_on = |cx: &mut Cx| {
            let (to, delay) = (cx.rng().below(24), cx.rng().exponential(1.0));
            cx.send(to, delay, 0).map(drop)
        };
        let script = Script::new(24, pass_on, move |_, _, cx| {
            cx.spend(if cx.now() < until { work_us } else { 0.0 })?;
            pass_on(cx)
        });
        let stats = on(cluster(1), || simulation(script.clone()).end(end));
        stats.shared as f64 / stats.committed as f64
    };
    assert_eq!(shared(2000.0, 2000.0, 1.0), 0.0);
    let shares = [15.0, 200.0].map(|work_us| shared(2000.0, 2000.0, work_us));
    assert!(0.5 < shares[0] && shares[0] <= shares[1], "{shares:?}");
    // Only a fortieth of these events are long.
    let passing = shared(200.0, 8000.0, 200.0);
    assert!(0.0 < passing && passing < 0.5, "{passing}");
}

#[test]
fn objects_follow_their_traffic_within_a_node_and_between_nodes() {
    // Rings of 16, whose members' ids lie far apart. Most hops cross between two blocks.
    let rings = hopping(0.0, |cx| {
        ((cx.id() + 112) % 256, 0.5 + cx.rng().exponential(1.0))
    });
    for nodes in [1, 2] {
        let stats = on(cluster(nodes), || simulation(rings.clone()).end(600.0));
        assert!(
            stats.moved > 0 && stats.crossed < stats.committed / 3,
            "{stats:?}"
        );
    }
}

/// The objects stand in a ring, and events go to a neighbour after any delay. From the time `far_from` on, they go anywhere.
fn neighbours(far_from: f64) -> Script {
    let pass_on = move |cx: &mut Cx| {
        let step = match cx.now() < far_from {
            true => [1, 255][cx.rng().below(2) as usize],
            false => cx.rng().below(256),
        };
        let delay = cx.rng().exponential(1.0);
        cx.send((cx.id() + step) % 256, delay, 0).map(drop)
    };
    Script::new(
        256,
        move |cx| (0..16).try_for_each(|_| pass_on(cx)),
        move |count, _, cx| {
            *count += 1;
            pass_on(cx)
        },
    )
}

#[test]
fn only_objects_near_a_cut_are_logged_and_a_straggler_for_another_takes_a_recovery() {
    for (far_from, recoveries) in [(f64::INFINITY, 0), (90.0, 1)] {
        let stats = on(cluster(1), || simulation(neighbours(far_from)).end(100.0));
        assert!(
            stats.unlogged > stats.committed / 3
                && stats.rollbacks > 0
                && stats.recoveries == recoveries,
            "{stats:?}"
        );
    }
}

#[test]
fn ties_at_the_start_time_do_not_keep_a_run_in_generations() {
    let init = |cx: &mut Cx| {
        let (next, delay) = ((cx.id() + 1) % 256, cx.rng().exponential(1.0));
        (0..200).try_for_each(|_| cx.send(next, 0.0, 1).map(drop))?;
        cx.send(cx.id(), delay, 0).map(drop)
    };
    let script = Script::new(256, init, |_, event, cx| {
        let (to, delay) = (mostly_home(cx), cx.rng().exponential(1.0));
        (event..1).try_for_each(|_| cx.send(to, delay, 0).map(drop))
    });
    let stats = on(cluster(1), || simulation(script.clone()).end(200.0));
    let later = stats.conservative.checked_sub(200 * 256).unwrap();
    assert!(later < 3000, "{stats:?}");
}

#[test]
fn states_that_are_expensive_to_restore_wait_for_gvt() {
    let rollbacks = |save_us| {
        let mut cluster = cluster(2);
        cluster.costs.save_us = save_us;
        let chaos = Chaos {
            objects: 4,
            events: 4,
            ..Chaos::default()
        };
        on(cluster, || {
            simulation(chaos.clone())
                .end(200.0)
                .tuning(pinned(Mode::Optimistic))
        })
        .rollbacks
    };
    let (cheap, expensive) = (rollbacks(0.1), rollbacks(5000.0));
    assert!(expensive < cheap / 4, "{expensive} against {cheap}");
}
