use peekwarp::{Ended, Outcome};
use peekwarp_models::Network;
use peekwarp_models::network::{Pattern, Routing, Topology};

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

/// 72 terminals in 9 groups. Every link takes 32 ns to send a packet.
fn dragonfly() -> Network {
    Network {
        router_terminals: 2,
        group_routers: 4,
        global_links: 2,
        terminal_bandwidth: 16.0,
        local_bandwidth: 16.0,
        global_bandwidth: 16.0,
        ..Network::default()
    }
}

/// 27 terminals.
fn fat_tree() -> Network {
    Network {
        topology: Topology::FatTree,
        arity: 3,
        ..dragonfly()
    }
}

#[track_caller]
fn assert_conserved(outcome: &Outcome<Network>) {
    let sum = |names: &[&str]| names.iter().map(|name| result(outcome, name)).sum::<f64>();
    assert_eq!(
        sum(&["delivered", "at_sources", "in_network"]),
        sum(&["created"])
    );
    assert_eq!(
        sum(&["credits_held", "credits_in_use"]),
        sum(&["buffer_slots"])
    );
}

#[test]
fn gives_one_answer_and_loses_no_packet_or_credit() {
    for network in [dragonfly(), fat_tree()] {
        let outcome = one_answer(
            &Network {
                warm_up: 0,
                ..network
            },
            1200.0,
        );
        assert!(result(&outcome, "delivered") > 0.0 && result(&outcome, "in_network") > 0.0);
        assert_conserved(&outcome);
    }
}

#[test]
fn at_zero_load_latency_is_the_sum_of_the_hops() {
    let idle = |network, pattern| {
        let network = Network {
            pattern,
            load: 1e-6,
            packets: Some(20),
            local_bandwidth: 8.0,
            global_bandwidth: 5.0,
            local_latency: 17,
            ..network
        };
        let outcome = sequential(network, 1e12);
        (
            result(&outcome, "mean_latency"),
            result(&outcome, "mean_hops"),
        )
    };
    let (terminal, local, global, router) = (32.0 + 10.0, 64.0 + 17.0, 103.0 + 100.0, 100.0);

    // Over the top, through five routers.
    let over_the_top = 2.0 * (terminal + local + global) + 5.0 * router;
    assert_eq!(idle(fat_tree(), Pattern::NextGroup), (over_the_top, 5.0));

    // One global link, and at each end a local one from three routers in four.
    let (latency, hops) = idle(dragonfly(), Pattern::NextGroup);
    assert_near(hops, 2.0 + 2.0 * 0.75, 0.04);
    let sum = 2.0 * terminal + global + (hops - 2.0) * local + hops * router;
    assert_near(latency, sum, 1e-9);
}

#[test]
fn each_pattern_goes_as_far_as_it_should() {
    // In a tree of 8 terminals, 1 other is one router away, 2 are three away and 4 are five away.
    let uniform = (1.0 + 2.0 * 3.0 + 4.0 * 5.0) / 7.0;
    for (pattern, expected, tolerance) in [
        (Pattern::Uniform, uniform, 0.1),
        (Pattern::Complement, 5.0, 0.0),
        (Pattern::Neighbour, (4.0 + 2.0 * 3.0 + 2.0 * 5.0) / 8.0, 0.0),
    ] {
        let network = Network {
            arity: 2,
            pattern,
            packets: Some(300),
            warm_up: 0,
            ..fat_tree()
        };
        assert_near(
            result(&sequential(network, 1e9), "mean_hops"),
            expected,
            tolerance,
        );
    }
}

#[test]
fn a_hot_spot_takes_what_its_link_carries() {
    let network = Network {
        pattern: Pattern::HotSpot,
        hot_share: 1.0,
        load: 0.1,
        ..fat_tree()
    };
    // The hot terminal's own packets go elsewhere.
    let throughput = result(&sequential(network, 50_000.0), "throughput");
    assert_near(27.0 * throughput, 1.0 + 0.1, 0.03);
}

#[test]
fn below_saturation_the_load_is_accepted() {
    for network in [dragonfly(), fat_tree()] {
        let outcome = sequential(
            Network {
                load: 0.3,
                ..network
            },
            30_000.0,
        );
        assert_near(result(&outcome, "throughput"), 0.3, 0.01);
    }
}

#[test]
fn adaptive_routing_beats_the_bound_on_minimal_routing() {
    let [minimal, adaptive] = [Routing::Minimal, Routing::Adaptive].map(|routing| {
        let network = Network {
            routing,
            pattern: Pattern::NextGroup,
            load: 0.5,
            ..dragonfly()
        };
        result(&sequential(network, 30_000.0), "throughput")
    });
    // The a × p terminals of a group share one global link.
    assert_near(minimal, 1.0 / 8.0, 0.001);
    assert!(adaptive > 2.0 * minimal, "{adaptive}");
}

#[test]
fn full_load_drains_through_the_smallest_buffers() {
    use Pattern::{Complement, HotSpot, Neighbour, NextGroup, Uniform};
    let two_groups = Network {
        group_routers: 1,
        global_links: 1,
        ..dragonfly()
    };
    let one_router = Network {
        levels: 1,
        ..fat_tree()
    };
    for (shape, terminals) in [
        (dragonfly(), 72),
        (fat_tree(), 27),
        (two_groups, 4),
        (one_router, 3),
    ] {
        for routing in [Routing::Minimal, Routing::Adaptive] {
            for pattern in [Uniform, NextGroup, Complement, Neighbour, HotSpot] {
                let network = Network {
                    routing,
                    pattern,
                    threshold: 0,
                    load: 1.0,
                    packets: Some(40),
                    terminal_buffer: 1,
                    local_buffer: 1,
                    global_buffer: 1,
                    ..shape.clone()
                };
                assert_conserved(&sequential(network.clone(), 1000.0));
                let outcome = sequential(network.clone(), 1e9);
                assert_conserved(&outcome);
                let left = ["delivered", "credits_in_use"].map(|name| result(&outcome, name));
                assert_eq!(
                    (outcome.ended(), left),
                    (Ended::NoEvents, [f64::from(40 * terminals), 0.0]),
                    "{network:?}"
                );
            }
        }
    }
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Network>(|m| m.load = 0.0, "`load` is 0");
    assert_refused::<Network>(|m| m.hot_share = f64::NAN, "`hot_share` is NaN");
    assert_refused::<Network>(|m| m.local_buffer = 0, "`local_buffer` is 0");
    assert_refused::<Network>(|m| m.global_bandwidth = 1e-9, "`global_bandwidth` is 1e-9");
    assert_refused::<Network>(
        |m| m.global_links = u32::MAX,
        "`global_links` is 4294967295",
    );
    assert_refused::<Network>(|m| m.group_routers = 16_384, "is (4, 16384, 4)");
    assert_refused::<Network>(|m| m.group_routers = 1000, "memory");
    assert_refused::<Network>(
        |m| {
            *m = Network {
                arity: 1,
                ..fat_tree()
            }
        },
        "`arity` is 1",
    );
    assert_refused::<Network>(
        |m| {
            *m = Network {
                levels: 30,
                ..fat_tree()
            }
        },
        "`levels` is (3, 30)",
    );
}
