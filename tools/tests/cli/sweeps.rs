//! `run --sweep`.

use std::fs;
use std::path::Path;

use crate::support::{Finished, peekwarp, run};

const SWEEP: &str = "run queueing --set size=4 --end 50 --sweep servers=2,3 --sweep service=1,gamma(2,0.5) --out out";

fn sweep(folder: &Path, more: &str) -> Finished {
    run(peekwarp(&format!("{SWEEP} {more}")).current_dir(folder))
}

fn table(folder: &Path) -> String {
    fs::read_to_string(folder.join("out/runs.csv")).unwrap()
}

#[test]
fn each_combination_and_seed_has_a_row_with_the_figures_of_a_single_run() {
    let folder = tempfile::tempdir().unwrap();
    let all = sweep(folder.path(), "--seeds 1..3 --json").json();
    assert_eq!(all["points"][3]["statistics"]["wait.mean"]["samples"], 3);
    let single = run(&mut peekwarp("run queueing --set size=4 --end 50 --set servers=3 --set service=gamma(2,0.5) --seed 3 --json")).json();
    let table = table(folder.path());
    let (header, last) = (table.lines().next().unwrap(), table.lines().last().unwrap());
    assert!(
        header.starts_with("servers,service,seed,")
            && last.starts_with("3,\"gamma(2,0.5)\",3,")
            && table.lines().count() == 13
    );
    let (_, wait) = header
        .rsplit(',')
        .zip(last.rsplit(','))
        .find(|(name, _)| *name == "wait.mean")
        .unwrap();
    assert_eq!(
        single["statistics"]["wait"]["mean"],
        wait.parse::<f64>().unwrap()
    );
    let plot = fs::read_to_string(folder.path().join("out/plots/wait.mean.svg")).unwrap();
    assert!(plot.contains("service=gamma(2,0.5)"));
    assert!(
        folder
            .path()
            .join("out/streams/servers=2,service=1/seed-1/stations.csv")
            .exists()
    );
}

#[test]
fn it_goes_on_after_a_kill_and_pools_later_seeds() {
    let [folder, unbroken] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    sweep(unbroken.path(), "--seeds 1..3").text();
    sweep(folder.path(), "--seeds 1..2").text();
    // What a kill in the middle of the last run's line leaves.
    let journal = folder.path().join("out/sweep.journal");
    let bytes = fs::read(&journal).unwrap();
    fs::write(&journal, &bytes[..bytes.len() - 20]).unwrap();
    assert!(
        sweep(folder.path(), "--seeds 1..2")
            .stderr
            .contains("7 runs are done already, and 1 are to do")
    );
    assert!(sweep(folder.path(), "--seed 3").text().contains("12 runs"));
    assert_eq!(table(folder.path()), table(unbroken.path()));

    let before = table(folder.path());
    sweep(folder.path(), "--set onward=0.5").fails(2, &["other parameters", "--overwrite"]);
    sweep(folder.path(), "--warm-up 5").fails(2, &["another warm-up"]);
    assert_eq!(table(folder.path()), before);
    assert!(
        sweep(folder.path(), "--warm-up 5 --overwrite")
            .text()
            .contains("4 runs")
    );
}

#[test]
fn a_failed_run_loses_no_other_and_a_bad_value_starts_none() {
    let folder = tempfile::tempdir().unwrap();
    sweep(folder.path(), "--sweep onward=x").fails(2, &["--sweep onward=x"]);
    sweep(folder.path(), "--sweep servers=4").fails(2, &["`servers` twice"]);
    assert!(!folder.path().join("out").exists());
    let finished = sweep(folder.path(), "--sweep onward=2,0.5");
    assert!(
        finished.stderr.matches("`onward` is 2").count() == 1
            && finished.stderr.contains("4 of 8 runs failed")
            && finished.status == Some(1)
    );
    assert_eq!(table(folder.path()).lines().count(), 5);
}

#[test]
fn runs_of_other_input_files_are_not_pooled() {
    let folder = tempfile::tempdir().unwrap();
    let with = |times: &str| {
        fs::write(folder.path().join("times.txt"), times).unwrap();
        sweep(folder.path(), "--set delay=samples(times.txt)")
    };
    assert_eq!(with("1\n2\n").text(), with("1\n2\n").text());
    with("1\n3\n").fails(2, &["files that the model reads have changed"]);
}

#[test]
fn a_stored_journal_is_taken_up() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("out")).unwrap();
    let stored =
        include_str!("../../../tests/data/sweep-format-1/sweep.journal").replace('\n', "\r\n");
    fs::write(
        folder.path().join("out/sweep.journal"),
        format!("\u{feff}{stored}"),
    )
    .unwrap();
    assert!(
        sweep(folder.path(), "--seeds 1..2")
            .stderr
            .contains("4 runs are done already, and 4 are to do")
    );
    assert!(
        sweep(folder.path(), "--seeds 1..2")
            .stderr
            .contains("8 runs are done already")
    );
}
