//! Statistics, distributions, branches and debugging, from the command line.

use std::fs;

use crate::support::{digest, example, peekwarp, run};

const QUEUES: &str = "run queueing --set size=6";

#[test]
fn statistics_show_in_the_summary_the_json_the_replications_and_the_report() {
    let folder = tempfile::tempdir().unwrap();
    let queues = |more: &str| {
        run(peekwarp(&format!("{QUEUES} --end 100 --warm-up 20 {more}")).current_dir(&folder))
    };
    let summary = queues("--report page.html").text();
    assert!(
        summary.contains("after a warm-up until 20") && summary.contains("sojourn"),
        "{summary}"
    );
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(page.contains("percentile") && page.matches("class=\"range\"").count() == 4);
    let json = queues("--json --nodes 2").json();
    let lost = &json["statistics"]["lost"];
    assert!(
        json["warm_up"] == 20.0
            && lost["count"] == 0
            && json["statistics"]["sojourn"]["p95"].is_number()
    );
    assert_eq!(
        queues("--seeds 1..1 --json").json()["statistics"]["wait.mean"]["mean"],
        json["statistics"]["wait"]["mean"]
    );
    assert!(queues("--seeds 1..2").text().contains("sojourn.p95"));
    assert!(
        run(&mut peekwarp(&format!(
            "{QUEUES} --end 5 --warm-up 9 --seeds 1..2"
        )))
        .text()
        .contains("within their warm-up")
    );
    run(&mut peekwarp(&format!("{QUEUES} --warm-up -1"))).fails(2, &["the warm-up is -1"]);
}

#[test]
fn a_distribution_is_the_same_in_a_flag_and_in_a_scenario() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = "model = 'queueing'\nend = 50\nwarm_up = 5\n[parameters]\nsize = 6\nservice = 'lognormal(0, 0.8)'\ndelay = 1";
    fs::write(folder.path().join("s.toml"), scenario).unwrap();
    let flags =
        format!("{QUEUES} --end 50 --warm-up 5 --set service=lognormal(0,0.8) --set delay=1.0");
    assert_eq!(
        digest(peekwarp("run s.toml").current_dir(&folder)),
        digest(&mut peekwarp(&flags))
    );
    run(&mut peekwarp(&format!(
        "{QUEUES} --set service=weibull(1,-2)"
    )))
    .fails(2, &["`service`", "`scale` of `weibull` is -2"]);
}

#[test]
fn the_samples_of_a_model_s_parameters_are_read_for_it() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("times.txt"), "2.5\n").unwrap();
    let draws = |action: &str, file: &str| {
        run(example(
            "fixture",
            &format!("{action} draws --json --set of=[uniform(4,4),samples({file})]"),
        )
        .current_dir(&folder))
    };
    assert_eq!(draws("run", "times.txt").json()["results"], 6.5);
    draws("verify", "times.txt").json();
    draws("run", "none.txt").fails(2, &["cannot read none.txt"]);
}

#[test]
fn one_warm_up_serves_many_branches() {
    let folder = tempfile::tempdir().unwrap();
    let of = |arguments: &str| digest(peekwarp(arguments).current_dir(&folder));
    of(&format!("{QUEUES} --warm-up 20 --end 20 --checkpoint warm"));
    let unbroken = of(&format!("{QUEUES} --warm-up 20 --end 60"));
    let changed = ["--seed 2", "--set onward=0.5"]
        .map(|change| of(&format!("resume --branch warm --end 60 {change}")));
    assert!(!changed.contains(&unbroken) && changed[0] != changed[1]);
    assert_eq!(
        of("resume warm --branch --end 60 --nodes 2 --out out"),
        unbroken
    );
    of("resume warm --branch own --end 40 --seed 2");
    assert_eq!(of("resume own --end 60"), changed[0]);
    let fails = |arguments: &str, words: &str| {
        run(peekwarp(arguments).current_dir(&folder)).fails(2, &[words])
    };
    fails("resume --branch warm --set size=7", "6 objects");
    fails(
        "resume --branch warm --checkpoint warm",
        "holds another run",
    );
    fails("resume warm --seed 2", "--branch");
}

#[test]
fn a_branch_of_queueing_takes_other_servers_and_refuses_other_stations() {
    let folder = tempfile::tempdir().unwrap();
    let with = |rows: &str, arguments: &str| {
        fs::write(
            folder.path().join("s.csv"),
            format!("name,servers,capacity,arrivals,service\n{rows}"),
        )
        .unwrap();
        run(peekwarp(arguments).current_dir(&folder))
    };
    with(
        "a,2,,1,1.5\nb,1,,,1",
        "run queueing --set stations=s.csv --warm-up 10 --end 10 --checkpoint warm",
    )
    .text();
    let branch = "resume --branch warm --end 1010 --json";
    for (servers, busy) in [(1, 1.0), (2, 0.75), (6, 0.25)] {
        let results = &with(&format!("a,{servers},,1,1.5\nb,1,,,1"), branch).json()["results"];
        assert!(
            (results["a"]["utilisation"].as_f64().unwrap() - busy).abs() < 0.005,
            "{results}"
        );
    }
    with("b,1,,,1\na,2,,1,1.5", branch).fails(1, &["cannot rename or reorder"]);
    with("a,2,,1,1.5\nb,1,,5,1", branch).fails(1, &["its first arrivals"]);
    with(
        "a,2,,1,1.5",
        "run queueing --set stations=s.csv --set servers=9",
    )
    .fails(2, &["`servers` is only for drawn stations"]);
}

#[test]
fn a_trace_with_states_shows_each_change_and_the_send_behind_each_event() {
    let folder = tempfile::tempdir().unwrap();
    let trace = |out: &str, flags: &str| {
        let arguments = format!(
            "run airport --set columns=3 --set rows=3 --end 60 --trace-states --out {out} {flags}"
        );
        run(peekwarp(&arguments).current_dir(&folder)).text();
        let file = fs::read_dir(folder.path().join(out))
            .unwrap()
            .map(|file| file.unwrap().path())
            .find(|file| file.file_stem().unwrap() == "trace");
        fs::read_to_string(file.unwrap()).unwrap()
    };
    let csv = trace("a", "--backend sequential");
    assert!(
        csv.starts_with("time,depth,sender,object,event,state,sends"),
        "{csv}"
    );
    assert_eq!(
        csv,
        trace("b", "--backend simulated --nodes 2 --tune mode=optimistic")
    );
    let text = trace("c", "--format jsonl");
    let rows: Vec<serde_json::Value> = text
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let arrivals = rows.iter().filter(|row| row["event"] == "Arrival");
    let mut counts = [0; 9];
    for row in arrivals {
        let count = &mut counts[row["object"].as_u64().unwrap() as usize];
        *count += 1;
        assert_eq!(row["state"]["arrivals"], *count);
        let send =
            serde_json::json!([{ "to": row["object"], "time": row["time"], "event": "Arrival" }]);
        assert!(
            rows.iter()
                .any(|earlier| earlier["sends"] == send && earlier["object"] == row["sender"])
        );
    }
    assert!(counts.iter().all(|count| *count > 0), "{counts:?}");
}

#[test]
fn a_narrowed_trace_is_a_part_of_the_whole_also_after_a_resume() {
    let folder = tempfile::tempdir().unwrap();
    let go = |arguments: &str| run(peekwarp(arguments).current_dir(&folder)).text();
    go("run phold --set objects=30 --end 6 --trace --out whole");
    go(
        "run phold --set objects=30 --end 4 --trace-objects 3,10..20 --trace-from 2 --trace-to 5 --out part --checkpoint store",
    );
    go("resume store --end 6 --nodes 2");
    let [whole, part] = ["whole", "part"]
        .map(|out| fs::read_to_string(folder.path().join(out).join("trace.csv")).unwrap());
    let is_wanted = |line: &&str| {
        let cells: Vec<f64> = line
            .split(',')
            .map_while(|cell| cell.parse().ok())
            .collect();
        cells.is_empty()
            || (2.0..5.0).contains(&cells[0])
                && (cells[3] == 3.0 || (10.0..=20.0).contains(&cells[3]))
    };
    assert!(part.lines().count() > 100 && part.lines().eq(whole.lines().filter(is_wanted)));
    run(peekwarp("run phold --set objects=30 --trace-objects 30 --out none").current_dir(&folder))
        .fails(2, &["no object 30 to trace"]);
}

#[test]
fn a_failure_shows_its_event_its_deeds_and_a_command_that_traces_it() {
    let folder = tempfile::tempdir().unwrap();
    let draws = |arguments: &str| run(example("fixture", arguments).current_dir(&folder));
    let failed = draws("run draws --set fails_at=3 --backtrace");
    failed.fails(
        1,
        &[
            "object 0 failed at time 3",
            "event: 3",
            "sent 4 to object 0, for time 4",
            "Draws as peekwarp",
        ],
    );
    let (_, command) = failed
        .stderr
        .trim()
        .split_once("up to there: fixture ")
        .unwrap();
    let traced = draws(command);
    traced.fails(1, &["emitted to `counts` 3"]);
    assert!(!traced.stderr.contains("backtrace"));
    assert_eq!(
        fs::read_to_string(folder.path().join("trace-0/trace.csv"))
            .unwrap()
            .lines()
            .count(),
        3
    );
}

#[test]
fn doubtful_input_to_queueing_gets_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let stations = "name,servers,arrivals (min),service\nA,1,poisson(2),1\nB,1,,1\n";
    let routes = "from,to,share,delay (h)\nA,B,0,3\nA,B,0.5,\n";
    std::fs::write(folder.path().join("s.csv"), stations).unwrap();
    std::fs::write(folder.path().join("r.csv"), routes).unwrap();
    let warnings = |settings: &str| {
        let mut command = peekwarp(&format!("run queueing --end 1 {settings}"));
        let finished = run(command.current_dir(&folder));
        assert_eq!(finished.status, Some(0), "{}", finished.stderr);
        finished.stderr
    };
    let of_tables = warnings("--set stations=s.csv --set routes=r.csv --set servers=2 --nodes 2");
    for words in [
        "only drawn stations use `servers`",
        "write exponential(rate=2)",
        "r.csv, line 2: \"0\" in the column `share`",
        "on line 2 again",
        "have different units",
    ] {
        assert_eq!(of_tables.matches(words).count(), 1, "{of_tables}");
    }
    let drawn = warnings("--set size=2 --set arrivals=poisson(0.2) --set service=lognormal(30,10)");
    assert!(drawn.contains("exponential(rate=0.2)") && drawn.contains("lognormal(mean=M, sd=D)"));
}

#[test]
fn a_cell_is_set_by_a_flag_a_scenario_a_sweep_or_a_branch() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let stations = "name,servers,arrivals,service\nNurse,2,exponential(1),1.5\n";
    write("two.csv", stations);
    write("four.csv", &stations.replace(",2,", ",4,"));
    write(
        "s.toml",
        "model = 'queueing'\n[parameters]\nstations = 'two.csv'\nNurse.servers = 4",
    );
    let go = |arguments: &str| run(peekwarp(arguments).current_dir(&folder));
    let of = |arguments: &str| digest(peekwarp(arguments).current_dir(&folder));
    let four = of("run queueing --set stations=four.csv");
    assert_eq!(
        of("run queueing --set stations=two.csv --set Nurse.servers=4 --nodes 2"),
        four
    );
    assert_eq!(of("run s.toml"), four);
    let points = &go("run s.toml --sweep Nurse.servers=3,4 --json").json()["points"];
    assert!(points[0]["runs"][0]["digest"] != four && points[1]["runs"][0]["digest"] == four);
    of("run s.toml --end 10 --checkpoint warm");
    assert_eq!(of("resume --branch warm --end 2000"), four);
    assert_ne!(
        of("resume --branch warm --end 2000 --set Nurse.servers=2"),
        four
    );
    go("run s.toml --set Nurse.servers=many").fails(2, &["`Nurse.servers`: \"many\""]);
    go("run s.toml --set statoins=two.csv").fails(2, &["unknown parameter `statoins`"]);
    assert!(go("models queueing").text().contains("queues_every"));
}
