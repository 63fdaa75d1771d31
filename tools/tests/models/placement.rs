use std::path::Path;

use peekwarp::{Backend, Model, Placement, RunError, Simulation, Tuning, VirtualCluster};
use peekwarp_models::{Airport, Epidemic, Phold};
use peekwarp_test_support::rig::Rig;
use serde_json::Value;

use crate::support::{records, sequential};

/// The events that cross between two workers which keep their objects.
fn crossed<M: Model>(model: M, end: f64, placement: Placement) -> u64 {
    let mut tuning = Tuning::default();
    tuning.rebalance = false;
    // In a window, one thread may take another's blocks.
    tuning.mode = Some(peekwarp::Mode::Optimistic);
    // Events that are sent and then cancelled count too, so there must be few.
    tuning.window = std::num::NonZero::new(32);
    let simulation = Simulation::new(model)
        .end(end)
        .workers(2)
        .placement(placement);
    simulation.tuning(tuning).run().unwrap().stats().crossed
}

fn read(file: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap()
}

#[test]
fn a_profile_finds_the_ring_in_a_shuffled_epidemic() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("profile.json");
    let shuffled = || Epidemic {
        locations: 600,
        shuffle: true,
        day: 1e4,
        refresh: 1e4,
        ..Epidemic::default()
    };
    Simulation::new(shuffled())
        .end(8000.0)
        .record_profile(&file)
        .run()
        .unwrap();
    // Times on a busy machine are noise, so all places are given the same.
    let mut profile = read(&file);
    profile["load"] = vec![1000; 600].into();
    std::fs::write(&file, format!("\u{feff}{profile:#}")).unwrap();

    let [blocks, recorded] =
        [Placement::Blocks, Placement::Profile(file)].map(|how| crossed(shuffled(), 4000.0, how));
    assert!(
        recorded > 0 && recorded * 3 <= blocks,
        "{recorded} against {blocks}"
    );
}

#[test]
fn a_grid_keeps_neighbours_together_by_default() {
    let wide = || Airport {
        columns: 40,
        rows: 4,
        planes: 5,
        ..Airport::default()
    };
    let [own, blocks, round_robin] = [Placement::Model, Placement::Blocks, Placement::RoundRobin]
        .map(|how| crossed(wide(), 3000.0, how));
    assert!(
        own * 4 < blocks && blocks < round_robin,
        "{own}, {blocks}, {round_robin}"
    );
}

#[test]
fn a_profile_counts_the_committed_events_and_their_work() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("profile.json");
    let model = || Phold {
        objects: 2,
        events: 3,
        remote: 1.0,
        hot: 0.5,
        grain_us: 100.0,
        ..Phold::default()
    };
    let profiled = || {
        Simulation::new(model())
            .end(30.0)
            .trace(true)
            .record_profile(&file)
    };
    let trace = records(profiled().backend(Backend::Sequential));
    assert_eq!(
        trace.len() as u64,
        sequential(model(), 30.0).stats().committed
    );
    let between = trace
        .iter()
        .filter(|event| event["sender"] != event["object"])
        .count();
    let on_hot = trace.iter().filter(|event| event["object"] == 0).count() as u64;
    for rig in [Rig::Sequential, Rig::Threads(2), Rig::Emulated(2, 1)] {
        std::fs::remove_file(&file).unwrap();
        assert_eq!(rig.run(profiled).records.len(), trace.len());
        let profile = read(&file);
        assert_eq!(profile["traffic"], serde_json::json!([[0, 1, between]]));
        assert!(
            profile["load"][0].as_u64() > Some(on_hot * 10_000),
            "{profile}"
        );
    }
}

#[test]
fn a_profile_reads_alike_however_its_numbers_are_spelled() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("profile.json");
    let crossed_with = |numbers: &str| {
        let text = format!(r#"{{"format":"peekwarp-profile","model":"phold",{numbers}}}"#);
        std::fs::write(&file, text).unwrap();
        let model = Phold {
            objects: 4,
            ..Phold::default()
        };
        Simulation::new(model)
            .end(20.0)
            .backend(Backend::Simulated)
            .virtual_cluster(VirtualCluster::default().with_nodes(2))
            .workers(1)
            .placement(Placement::Profile(file.clone()))
            .run()
            .unwrap()
            .stats()
            .crossed
    };
    let plain = crossed_with(r#""version":1,"load":[5,5,5,5],"traffic":[[0,3,70],[1,2,70]]"#);
    let floats = r#""version":1.0,"load":[5.0,5,5,5],"traffic":[[0.0,3.0,7e1],[1,2.0,70.0]]"#;
    let other = r#""version":1,"load":[5,5,5,5],"traffic":[[0,1,70],[2,3,70]]"#;
    assert_eq!(crossed_with(floats), plain);
    assert_ne!(crossed_with(other), plain);
}

#[test]
fn a_wrong_file_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("profile.json");
    let pair = || {
        Simulation::new(Phold {
            objects: 2,
            ..Phold::default()
        })
        .end(1.0)
    };
    let refusal = |simulation: Simulation<Phold>| match simulation.run() {
        Err(RunError::Input(message)) => message,
        other => panic!("not refused: {other:?}"),
    };
    let good = r#"{"format":"peekwarp-profile","version":1,"model":"phold","load":[5,5],"traffic":[[0,1,7]]}"#;
    for (from, to, why) in [
        (":1,", ":2,", "it has version 2"),
        ("phold", "pcs", "it is of \"pcs\""),
        ("[5,5]", "[5]", "with 1 objects"),
        ("[5,5]", "[5,18446744073709551615]", "limit of 2^60"),
        ("[5,5]", "[5,1e30]", "limit of 2^60"),
        ("[5,5]", "[5,5.5]", "found 5.5 at line 1 column"),
        ("[5,5]", "[5,-5.0]", "found -5.0 at line 1 column"),
        ("[0,1,", "[0,4294967297,", "from 0 to 2^32 - 1"),
        ("[0,1,", "[0,2,", "between 0 and 2"),
        ("]]}", "", "not a whole profile"),
    ] {
        std::fs::write(&file, good.replace(from, to)).unwrap();
        let message = refusal(pair().placement(Placement::Profile(file.clone())));
        assert!(
            message.contains(why) && message.contains("profile.json"),
            "{message}"
        );
    }
    std::fs::write(&file, "precious").unwrap();
    assert!(refusal(pair().record_profile(&file)).contains("is not a profile"));
    assert_eq!(std::fs::read(&file).unwrap(), b"precious");
    assert!(
        refusal(pair().record_profile(folder.path().join("no/folder"))).contains("cannot record")
    );
}
