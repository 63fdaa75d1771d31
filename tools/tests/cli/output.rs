//! The files that a run reads and writes.

use std::fs;

use crate::support::{example, run};

#[test]
fn files_are_the_same_on_every_backend() {
    let mut backends = vec!["--backend sequential", "--workers 3"];
    if cfg!(target_os = "linux") {
        backends.extend(["--nodes 2 --workers 2", "--backend udp --nodes 3"]);
    }
    for (format, start) in [
        ("csv", "time,route.from,route.to\n1.0,0,0\n"),
        ("jsonl", "{\"time\":1.0,"),
    ] {
        let files = backends.iter().map(|backend| {
            let folder = tempfile::tempdir().unwrap();
            let arguments =
                format!("run relay --end 40 --json --trace --format {format} --out a/b {backend}");
            let report = run(example("fixture", &arguments).current_dir(&folder)).json();
            let read = |name| {
                fs::read_to_string(folder.path().join(format!("a/b/{name}.{format}"))).unwrap()
            };
            let (hops, trace) = (read("hops"), read("trace"));
            assert!(hops.starts_with(start), "{hops}");
            assert_eq!(
                report["committed"],
                trace.lines().count() - usize::from(format == "csv")
            );
            (hops, trace)
        });
        let files: Vec<_> = files.collect();
        assert!(files.iter().all(|both| *both == files[0]), "{format}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn each_node_can_write_its_own_files() {
    let folder = tempfile::tempdir().unwrap();
    let relay = |more: &str| {
        run(example("fixture", &format!("run relay --end 40 {more}")).current_dir(&folder))
    };
    let rows = |folders: &[&str]| {
        let mut rows = Vec::new();
        for name in folders {
            let text = fs::read_to_string(folder.path().join(name).join("hops.csv")).unwrap();
            let own = text.strip_prefix("time,route.from,route.to\n").unwrap();
            rows.extend(own.lines().map(str::to_owned));
        }
        rows.sort();
        rows
    };
    let by_node = "--out-by-node --nodes 2 --workers 1 --tune mode=optimistic,rebalance=off";
    relay("--out whole --backend sequential").text();
    relay(&format!("--out parts {by_node}")).text();
    relay(&format!("--out many --seeds 1..1 {by_node}")).text();
    relay(&format!("--out parts {by_node}")).fails(2, &["hops.csv exists", "another folder"]);
    let whole = rows(&["whole"]);
    assert_eq!(rows(&["parts/node-0", "parts/node-1"]), whole);
    assert_eq!(rows(&["many/seed-1/node-0", "many/seed-1/node-1"]), whole);

    // The files of a node that this run lacks would pass for its own.
    fs::remove_dir_all(folder.path().join("parts/node-0")).unwrap();
    relay("--out parts --out-by-node").fails(2, &["node-1/hops.csv exists"]);
    for (flags, named) in [
        ("--overwrite", "--overwrite"),
        ("--sweep sleep=0,1", "--sweep"),
        ("--backend simulated", "`simulated`"),
    ] {
        relay(&format!("--out new --out-by-node {flags}")).fails(2, &["cannot be used", named]);
    }
    relay("--out-by-node").fails(2, &["--out <DIR>"]);
}

#[cfg(target_os = "linux")]
#[test]
fn each_node_keeps_its_own_files_when_one_dies() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = "run ticker --set objects=3 --set delay=1 --set fate=exit --nodes 3 --workers 1 \
                     --tune mode=optimistic,rebalance=off --out . --out-by-node --format jsonl";
    run(example("fixture", arguments).current_dir(&folder)).fails(1, &["node 2"]);
    // A worker's first allowance is under a hundred records, so some had committed.
    let all: String = (1..100).map(|tick| format!("{tick}\n")).collect();
    for node in 0..3 {
        let path = format!("node-{node}/ticks-{node}.jsonl");
        let text = fs::read_to_string(folder.path().join(path)).unwrap();
        assert!(text.ends_with('\n') && format!("{all}100\n").starts_with(&text));
    }
}

#[test]
fn a_second_run_replaces_nothing_unless_told_to() {
    let folder = tempfile::tempdir().unwrap();
    let relay =
        |more| run(example("fixture", &format!("run relay --out . {more}")).current_dir(&folder));
    let read = || fs::read_to_string(folder.path().join("hops.csv")).unwrap();
    relay("--end 9").text();
    let first = read();
    relay("--end 2").fails(2, &["hops.csv exists", "--overwrite"]);
    assert_eq!(read(), first);
    relay("--end 2 --overwrite").text();
    assert!(read().len() < first.len() && first.starts_with(&read()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_an_endless_run() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("hops.csv")).unwrap();
    for backend in ["--workers 1", "--nodes 2"] {
        run(example("fixture", &format!("run relay --out . {backend}")).current_dir(&folder))
            .fails(1, &["hops.csv: No space left"]);
    }
}

#[test]
fn paths_start_at_the_scenario() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("data"), "beside it").unwrap();
    let scenario = folder.path().join("s.toml");
    fs::write(
        &scenario,
        "model = 'relay'\nend = 1\nparameters.input = 'data'",
    )
    .unwrap();
    assert_eq!(
        run(example("fixture", "run --json").arg(scenario)).json()["results"],
        "beside it"
    );
}
