//! `compare` and `run --seeds`.

use std::fs;

use serde_json::Value;

use crate::support::{example, peekwarp, run};

const PHOLD: &str = "phold --set events=2 --end 20";
const ISING: &str = "ising --set size=6 --end 5";

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_comparison_runs_what_run_runs_and_pairs_its_ratios() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = format!("compare {PHOLD} --workers 2 --seeds 3..4 --sweep objects=8,16 --json");
    let compare = || run(peekwarp(&arguments).arg("--out").arg(folder.path()));
    let found = compare().json();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let runs = read("runs.csv");
    let runs: Vec<Vec<_>> = runs.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(runs.len(), 1 + 2 * 2 * 3);
    let cell = |place: [&str; 3], name| {
        let row = runs.iter().find(|row| row[..3] == place).unwrap();
        row[runs[0].iter().position(|known| *known == name).unwrap()]
    };

    let alone = format!("run {PHOLD} --set objects=16 --seed 4 --json");
    let alone = run(&mut peekwarp(&alone)).json();
    assert_eq!(alone["digest"], cell(["16", "on", "4"], "digest"));
    assert_ne!(alone["digest"], cell(["16", "on", "3"], "digest"));
    assert_eq!(cell(["16", "sequential", "4"], "rollbacks"), "0");

    let rate = |mode, seed| {
        cell(["16", mode, seed], "event_rate")
            .parse::<f64>()
            .unwrap()
    };
    let over = |base| ["3", "4"].map(|seed| rate("on", seed) / rate(base, seed));
    let [speed_up, gain] =
        ["sequential", "off"].map(|base| over(base).iter().product::<f64>().sqrt());
    let on = &found["points"][1]["on"];
    assert!((number(&on["speed_up"]["mean"]) / speed_up - 1.0).abs() < 1e-9);
    assert!(((number(&on["gain"]["mean"]) + 1.0) / gain - 1.0).abs() < 1e-9);
    assert!(read("summary.csv").contains("\n16,on,gain,"));
    assert_eq!(read("speed_up.svg").matches("<circle").count(), 2 * 2 * 2);

    compare().fails(2, &["runs.csv exists", "--overwrite"]);
}

#[test]
fn a_program_with_one_model_compares_too() {
    let arguments = "compare --set size=4 --end 50 --seeds 1..2 --sweep workers=1,2";
    let table = run(&mut example("ring", arguments)).text();
    assert!(table.contains("means of 2 seeds"), "{table}");
    assert_eq!(table.matches("preemption on").count(), 2, "{table}");
}

#[test]
#[cfg(target_os = "linux")]
fn clusters_are_compared_and_a_launcher_starts_only_parallel_runs() {
    let arguments = format!("compare {PHOLD} --set objects=8 --nodes 2 --seeds 1..1 --launcher");
    let table = run(peekwarp(&arguments).arg("env A=1")).text();
    assert!(table.contains("one seed"), "{table}");
    run(peekwarp(&arguments).arg("false")).fails(1, &["in: false ", "--nodes=2 --preempt=off"]);
}

#[test]
fn a_simulated_comparison_repeats_exactly_with_its_baseline_on_the_virtual_clock() {
    let arguments = "compare phold --set objects=4 --set events=2 --set remote=1 --set grain_us=200 \
                     --end 30 --backend simulated --nodes 4 --seeds 1..2 --json";
    let found = run(&mut peekwarp(arguments)).json();
    assert_eq!(found, run(&mut peekwarp(arguments)).json());
    let point = &found["points"][0];
    assert!((4900.0..=5000.0).contains(&number(&point["sequential"]["event_rate"]["mean"])));
    assert!((1.0..4.0).contains(&number(&point["on"]["speed_up"]["mean"])));
    assert!(number(&point["on"]["preempted_share"]["mean"]) > 0.0);
}

#[test]
fn a_bad_comparison_is_refused_before_any_run() {
    for (flags, words) in [
        ("--sweep objects=8,x", "--sweep objects=x"),
        ("--sweep objets=8", "did you mean `objects`?"),
        ("--sweep workers=0", "a count above 0"),
        ("--sweep objects", "such as"),
        ("--seeds 5..1", "above the last"),
        ("--seed 1", "--seeds"),
        ("--preempt off", "off and on"),
        ("--backend sequential", "baseline"),
        ("--backend mpi", "--launcher"),
    ] {
        run(&mut peekwarp(&format!("compare phold --end 1e9 {flags}"))).fails(2, &[words]);
    }
}

#[test]
fn a_failed_run_is_named_and_the_earlier_ones_are_kept() {
    let arguments = format!("compare {PHOLD} --workers 1 --sweep remote=0.5,7");
    let finished = run(&mut peekwarp(&arguments));
    assert_eq!(finished.status, Some(2), "{finished:?}");
    assert!(finished.stdout.contains("0.5"), "{finished:?}");
    assert!(finished.stderr.contains("--set=remote=7"), "{finished:?}");
}

#[test]
fn replications_give_each_result_with_its_interval() {
    let all = run(&mut peekwarp(&format!("run {ISING} --seeds 7..9 --json"))).json();
    let samples = [7, 8, 9].map(|seed| {
        let alone = run(&mut peekwarp(&format!("run {ISING} --seed {seed} --json"))).json();
        assert_eq!(alone["digest"], all["runs"][seed - 7]["digest"]);
        number(&alone["results"]["magnetization"])
    });
    let mean = samples.iter().sum::<f64>() / 3.0;
    let variance = samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 2.0;
    assert!(variance > 0.0);
    let found = &all["results"]["magnetization"];
    assert!((number(&found["mean"]) - mean).abs() < 1e-12);
    let high = mean + 2.92 * (variance / 3.0).sqrt();
    assert!((number(&found["interval"][1]) - high).abs() < 1e-4);
}

#[test]
fn each_replication_has_its_own_output_folder() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = peekwarp(&format!("run {ISING} --seeds 1..2 --trace --out"));
    let text = run(command.arg(folder.path())).text();
    assert!(text.contains("magnetization"), "{text}");
    let trace = |seed| fs::read(folder.path().join(format!("seed-{seed}/trace.csv"))).unwrap();
    assert_ne!(trace(1), trace(2));
}

#[test]
#[cfg(target_os = "linux")]
fn a_calibration_is_a_cluster_file_with_the_cost_of_the_models_events() {
    if std::thread::available_parallelism().unwrap().get() < 2 {
        return run(&mut peekwarp("calibrate phold --end 1")).fails(2, &["may use only one"]);
    }
    let folder = tempfile::tempdir().unwrap();
    let (file, model) = (
        folder.path().join("here.toml"),
        "phold --set objects=64 --end 3",
    );
    fs::write(
        &file,
        run(&mut peekwarp(&format!("calibrate {model}"))).stdout,
    )
    .unwrap();
    let costs = peekwarp::VirtualCluster::read(&file).unwrap().costs;
    let usual = peekwarp::VirtualCluster::default().costs;
    assert!(
        costs.event_us != usual.event_us && costs.parallel_factor != usual.parallel_factor,
        "{costs:?}"
    );
    run(&mut peekwarp("calibrate phold --set objects=2 --end 1"))
        .fails(2, &["calibration needs 1,000"]);
}
