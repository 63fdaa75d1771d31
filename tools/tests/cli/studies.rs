//! Replications and sweeps as a study needs them: quick, paired, precise and on one page.

use std::collections::BTreeSet;
use std::fs;

use peekwarp::Simulation;
use peekwarp::toolkit::Estimate;
use peekwarp_models::Queueing;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Finished, example, peekwarp, run};

const SCENARIO: &str =
    "model = 'queueing'\nend = 200\n[parameters]\nstations = 's.csv'\ndetailed = true\n";

struct Project(TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        project.write(
            "s.csv",
            "name,servers,arrivals,service\nNurse,2,exponential(1),exponential(1.5)\n<b>,1,3,1",
        );
        project.write("s.toml", SCENARIO);
        project
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn go(&self, arguments: &str) -> Finished {
        run(peekwarp(arguments).current_dir(&self.0))
    }

    fn json(&self, arguments: &str) -> Value {
        self.go(&format!("{arguments} --json")).json()
    }
}

fn each<'a>(all: &'a Value, pointer: &'a str) -> impl Iterator<Item = &'a Value> {
    all["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(move |run| run.pointer(pointer).unwrap())
}

fn waits(all: &Value) -> Vec<f64> {
    each(all, "/results/Nurse/wait")
        .map(|wait| wait.as_f64().unwrap())
        .collect()
}

fn estimate(found: &Value) -> Estimate {
    serde_json::from_value(found.clone()).unwrap()
}

#[test]
fn replications_are_the_single_runs_and_those_of_the_library() {
    let project = Project::new();
    let table = Queueing {
        stations: Some(project.0.path().join("s.csv")),
        detailed: true,
        ..Queueing::default()
    };
    // The seed draws these stations, so each run must prepare its own.
    let drawn = Queueing {
        size: 5,
        ..Queueing::default()
    };
    for (model, subject) in [(table, "s.toml"), (drawn, "queueing --set size=5")] {
        let all = project.json(&format!(
            "run {subject} --end 50 --seeds 1..8 --backend sequential"
        ));
        let make = || Simulation::new(model.clone()).end(50.0);
        let digests = Simulation::replicate(1..=8, make, |outcome| outcome.digest().to_string());
        assert_eq!(digests.len(), 8);
        for ((seed, digest), printed) in (1..).zip(digests).zip(each(&all, "/digest")) {
            let alone = make()
                .seed(seed)
                .workers(1)
                .run()
                .unwrap()
                .digest()
                .to_string();
            assert!(
                digest.unwrap() == alone && *printed == alone,
                "{subject}, seed {seed}"
            );
        }
    }
}

#[test]
fn runs_share_processes_and_one_that_crashes_or_hangs_spoils_no_other() {
    let fragile = |flags: &str| {
        run(&mut example(
            "fixture",
            &format!("run fragile --backend sequential --json {flags}"),
        ))
    };
    let cores = std::thread::available_parallelism().unwrap().get();
    let all = fragile(&format!("--seeds 1..{}", 10 * cores)).json();
    assert!(
        each(&all, "/results")
            .map(Value::as_u64)
            .collect::<BTreeSet<_>>()
            .len()
            <= cores
    );
    let survivors = ["--set aborts=4", "--set hangs=4 --event-timeout 1s"].map(|fault| {
        let finished = fragile(&format!("--seeds 1..8 {fault}"));
        let all: Value = serde_json::from_str(&finished.stdout).unwrap();
        let seeds: Vec<_> = each(&all, "/seed").cloned().collect();
        assert!(
            finished
                .stderr
                .contains(&format!("{} of 8 runs failed", 8 - seeds.len())),
            "{finished:?}"
        );
        assert!(
            finished.status == Some(1) && seeds.len() >= 4,
            "{finished:?}"
        );
        seeds
    });
    assert_eq!(survivors[0], survivors[1]);
}

#[test]
fn scenarios_are_compared_by_paired_differences_at_a_stated_confidence() {
    let project = Project::new();
    let all = project
        .json("run s.toml --seeds 1..6 --sweep Nurse.servers=2..3 --confidence 99% --out out");
    let [two, three] = [0, 1].map(|point| &all["points"][point]);
    assert_eq!(
        Some(estimate(&two["results"]["Nurse.wait"])),
        Estimate::at(0.99, waits(two))
    );
    let differences = waits(three)
        .into_iter()
        .zip(waits(two))
        .map(|(three, two)| three - two);
    let paired = estimate(&three["differences"]["results"]["Nurse.wait"]);
    assert_eq!(Some(paired), Estimate::at(0.99, differences));
    // Both had the same arrivals.
    assert_eq!(
        estimate(&three["differences"]["results"]["Nurse.arrived"]).interval,
        Some([0.0; 2])
    );
    assert!(
        project
            .read("out/differences.csv")
            .contains(&format!("\n3,Nurse.wait,{},", paired.mean))
    );
    let shown = project
        .go("run s.toml --seeds 1..6 --sweep Nurse.servers=2..3 --show Nurse.wait --out out")
        .text();
    assert!(
        shown.lines().count() == 4 && shown.contains("less the first"),
        "{shown}"
    );
    project
        .go("run s.toml --confidence 95")
        .fails(2, &["needs --seeds"]);
    project
        .go("run s.toml --seeds 1..2 --confidence 100")
        .fails(2, &["below 100%"]);
}

#[test]
fn replications_go_on_until_they_are_precise() {
    let project = Project::new();
    let all = project.json("run s.toml --precision Nurse.wait=15%");
    let (found, waits) = (estimate(&all["results"]["Nurse.wait"]), waits(&all));
    let is_precise = |found: Estimate| found.half_width().unwrap() <= 0.15 * found.mean;
    assert!(is_precise(found) && !is_precise(Estimate::of(waits[..10].iter().copied()).unwrap()));
    assert!(each(&all, "/seed").eq(&(1..=waits.len()).map(Value::from).collect::<Vec<_>>()));
    let unknown = project.go("run s.toml --seeds 1..2 --precision Nurse.wiat=1");
    assert!(
        unknown.status == Some(2) && unknown.stderr.contains("did you mean `Nurse.wait`"),
        "{unknown:?}"
    );
}

#[test]
fn added_seeds_are_pooled_with_those_in_the_folder() {
    let project = Project::new();
    project
        .go("run s.toml --seeds 1..3 --set Nurse.servers=x --out out")
        .fails(2, &["`Nurse.servers`"]);
    project.json("run s.toml --seeds 1..3 --out out");
    let pooled = project.json("run s.toml --seeds 3..5 --out out");
    assert_eq!(
        pooled["results"],
        project.json("run s.toml --seeds 1..5")["results"]
    );
    assert_eq!(project.read("out/runs.csv").lines().count(), 6);
    assert_ne!(
        project.read("out/seed-4/stations.csv"),
        project.read("out/seed-5/stations.csv")
    );
    project
        .go("run s.toml --seeds 6..7 --end 9 --out out")
        .fails(2, &["another end"]);
}

#[test]
fn a_scenario_may_have_the_seeds_and_sweeps_and_flags_win() {
    let project = Project::new();
    project.write("study.toml", &format!("seeds = '1..2'\n{SCENARIO}[sweep]\nNurse.servers = '2..3'\n'Nurse.service' = [1, 'gamma(2, 0.5)']"));
    let points = |flags: &str| project.json(&format!("run study.toml {flags}"))["points"].clone();
    let all = points("");
    assert_eq!(
        all[3]["settings"],
        serde_json::json!({"Nurse.servers": "3", "Nurse.service": "gamma(2, 0.5)"})
    );
    let single =
        project.json("run study.toml --seed 2 --set Nurse.servers=3 --set Nurse.service=1");
    assert_eq!(single["digest"], all[2]["runs"][1]["digest"]);
    assert_eq!(
        points("--sweep Nurse.servers=4").as_array().unwrap().len(),
        2
    );
    assert_eq!(
        project.json("run study.toml --once")["digest"],
        project.json("run s.toml")["digest"]
    );
    project
        .go("run study.toml --checkpoint store")
        .fails(2, &["--once"]);
    project.write("study.toml", &format!("seeds = 5\n{SCENARIO}"));
    project
        .go("run study.toml")
        .fails(2, &["study.toml:1", "a range such as"]);
}

#[test]
fn a_sweep_starts_from_a_snapshot() {
    let project = Project::new();
    project.json("run s.toml --end 100 --checkpoint warm");
    let all = project.json("run s.toml --snapshot warm --seeds 1..2 --sweep Nurse.servers=2,3 --out out --report page.html");
    let branch = project.json("resume --branch warm --end 200 --seed 2 --set Nurse.servers=3");
    assert_eq!(all["points"][1]["runs"][1]["digest"], branch["digest"]);
    assert_ne!(
        project.json("run s.toml --seed 2 --set Nurse.servers=3")["digest"],
        branch["digest"]
    );
    project
        .go("run s.toml --sweep Nurse.servers=2,3 --out out")
        .fails(2, &["another start"]);
}

#[test]
fn the_summary_and_the_page_lead_with_each_station() {
    let project = Project::new();
    for flags in ["", "--seeds 1..3", "--seeds 1..2 --sweep Nurse.servers=2,3"] {
        let summary = project
            .go(&format!(
                "run s.toml --backend sequential --report page.html {flags}"
            ))
            .text();
        let row = summary.lines().find(|line| line.starts_with("  Nurse "));
        assert_eq!(row.unwrap().contains('±'), !flags.is_empty(), "{summary}");
        let page = project.read("page.html");
        let kernel = if flags.is_empty() {
            "What limits this run"
        } else {
            "How the kernel ran"
        };
        let places =
            ["<th>Nurse</th>", "<h2>Over time", kernel].map(|words| page.find(words).expect(words));
        assert!(
            places.is_sorted()
                && page.contains("&lt;b&gt;")
                && !page.contains("<b>")
                && !page.contains("NaN")
        );
    }
}
