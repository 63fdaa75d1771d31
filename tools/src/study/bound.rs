//! What the paper's own figures allow its gain to be, and how near to that other settings come.

use std::num::NonZero;

use peekwarp::cli::Error;
use peekwarp::{Simulation, Stats, Tuning, VirtualCluster};
use peekwarp_models::Pcs;

use super::runs::{Runner, Variant};
use super::{Findings, cell, paper, table};

/// The paper's figures at this utilisation, and the least gain that it reports.
const UTILISATION: f64 = 75.0;
const PREEMPTED_SHARE: f64 = 0.27;
const SPEED_UP_A_NODE: f64 = 6.4 / 8.0;
const LEAST_GAIN: f64 = 0.11;

#[derive(Clone)]
struct Setting {
    model: Pcs,
    tuning: Tuning,
    cluster: VirtualCluster,
}

type Change = fn(&mut Setting);

/// The first has the paper's mapping.
const CHANGES: [(&str, Change); 6] = [
    ("none", |_| ()),
    ("no window or aggregation", |Setting { tuning, .. }| {
        (tuning.window, tuning.aggregate) = (NonZero::new(1 << 16), false);
    }),
    ("hand-offs announced ahead", |setting| {
        setting.model.announce = true
    }),
    ("events ten times as long", |setting| {
        setting.cluster.costs.slowdown *= 10.0
    }),
    ("undoing ten times as dear", |setting| {
        setting.cluster.costs.undo_us *= 10.0
    }),
    (
        "one cell a node, so that every hand-off crosses",
        |Setting { model, .. }| {
            (model.columns, model.rows, model.tile) = (4, 2, 1);
        },
    ),
];

pub fn find(runner: &Runner, events: f64) -> Result<Findings, Error> {
    let faithful = Setting {
        model: paper::network(UTILISATION, false),
        tuning: paper::tuning(),
        cluster: VirtualCluster::read("paper")?,
    };
    let (mut rows, mut tiled) = (Vec::new(), None);
    for (name, change) in CHANGES {
        let mut setting = faithful.clone();
        change(&mut setting);
        let end = paper::end_after(&setting.model, events);
        let make = || {
            Simulation::new(setting.model.clone())
                .end(end)
                .tuning(setting.tuning)
                .virtual_cluster(setting.cluster.clone())
        };
        let point = runner.measure(name, &Variant::ALL, make)?;
        let mean = |measure| point.mean(Variant::On, measure).mean;
        let (frequency, share) = (
            mean(Stats::rollback_frequency),
            mean(Stats::preempted_share),
        );
        let messages = mean(|stats| stats.crossed as f64 / stats.executed as f64);
        tiled.get_or_insert(messages);
        rows.push([
            name.to_owned(),
            format!("{messages:.3}"),
            format!("{frequency:.4}"),
            format!("{share:.2}"),
            format!("{:.1}", 100.0 * frequency * share),
            cell(point.gain(), 1),
            format!("{:.1}", point.speed_up_over(Variant::Sequential).mean),
        ]);
    }
    let simulated = table(
        [
            "change",
            "messages an event",
            "RF",
            "F",
            "RF × F, %",
            "gain, %",
            "speed-up",
        ],
        rows,
    );
    let mappings = [
        ("tiles of 5 × 5 cells", tiled.unwrap_or_default()),
        (
            "every hand-off crosses",
            hand_offs_an_event(&faithful.model),
        ),
    ];
    let bounds = mappings.map(|(name, messages)| {
        let frequency = most_rollbacks(messages);
        let gain = |share| format!("{:.1}", 100.0 * gain(frequency * share));
        [
            name.to_owned(),
            format!("{messages:.3}"),
            format!("{frequency:.3}"),
            gain(PREEMPTED_SHARE),
            gain(1.0),
        ]
    });
    let computed = table(
        [
            "mapping",
            "messages an event",
            "RF at most",
            "gain at most, %",
            "the same if F were 1",
        ],
        bounds,
    );
    let (seeds, needed) = (
        runner.seeds,
        LEAST_GAIN / (1.0 + LEAST_GAIN) / PREEMPTED_SHARE,
    );
    Ok(Findings {
        text: format!(
            "Simulated: {seeds} seeds, at a utilisation of {UTILISATION}%.\n\n{simulated}\n\
             Computed, with the paper's F of {PREEMPTED_SHARE}. Its gain needs an RF of {needed:.2}.\n\n{computed}"
        ),
        charts: Vec::new(),
    })
}

/// A call has a start, an end, and two events for each hand-off.
fn hand_offs_an_event(model: &Pcs) -> f64 {
    let rate =
        model.fast_share / model.fast_residence + (1.0 - model.fast_share) / model.slow_residence;
    let a_call = model.holding * rate;
    a_call / (2.0 + 2.0 * a_call)
}

/// Each rollback needs a message or an anti-message, and only events that are undone have the latter.
fn most_rollbacks(messages_an_event: f64) -> f64 {
    messages_an_event * (2.0 - SPEED_UP_A_NODE)
}

/// In speed, from saving this share of the time.
fn gain(saved: f64) -> f64 {
    saved / (1.0 - saved)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_counts_as_many_hand_offs_as_the_model_makes() {
        let model = Pcs {
            channels: 20,
            interarrival: 12.0,
            announce: false,
            ..Pcs::default()
        };
        let outcome = Simulation::new(model.clone())
            .end(3000.0)
            .backend(peekwarp::Backend::Sequential)
            .run()
            .unwrap();
        let results =
            serde_json::to_value(peekwarp::Model::results(&model, outcome.states())).unwrap();
        let counted = results["handoffs"].as_f64().unwrap() / outcome.stats().committed as f64;
        assert!(
            (0.9..1.05).contains(&(counted / hand_offs_an_event(&model))),
            "{counted}"
        );
    }
}
