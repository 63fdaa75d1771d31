//! Runs that are killed, run out of disk or lose a node, and go on from their snapshots.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use crate::support::relay::{RelayFolder, is_gone, signal};
use crate::support::{
    Running, complaints, example, peekwarp, run, shipped_models, start, wait_for,
};

/// A folder with an endless `relay`, whose snapshots are in `store` and whose files are in `out`.
struct Folders(RelayFolder);

impl Folders {
    fn new() -> Self {
        Self(RelayFolder::new())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.folder().join(name)
    }

    fn first(&self, flags: &str) -> Command {
        self.0.command(&format!(
            "--seed 3 --out out --trace --checkpoint store {flags}"
        ))
    }

    fn resume(&self, flags: &str) -> Command {
        let mut command = example("fixture", &format!("resume store --json {flags}"));
        command.current_dir(self.0.folder());
        command
    }

    /// The snapshots' folders, finished or not, oldest first.
    fn snapshots(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path("store")).into_iter().flatten();
        let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        paths.retain(|path| path.is_dir());
        paths.sort();
        paths
    }

    /// The time that the newest whole snapshot has reached, if there is one.
    fn time(&self) -> Option<f64> {
        self.snapshots().iter().rev().find_map(|snapshot| {
            let text = fs::read_to_string(snapshot.join("manifest")).ok()?;
            let manifest: Value =
                serde_json::from_str(&text[text.find('{')?..=text.rfind('}')?]).ok()?;
            Some(manifest["position"]["cut"]["time"].as_f64().unwrap_or(0.0))
        })
    }

    fn wait_for_progress(&self) {
        let before = wait_for("the first snapshot", || self.time());
        wait_for("a later snapshot", || {
            self.time().filter(|time| *time > before)
        });
    }

    /// Asserts that a summary and the files are those of a run that was never broken off.
    #[track_caller]
    fn assert_unbroken(&self, summary: &Value) {
        let flags = format!(
            "--seed 3 --out unbroken --overwrite --trace --backend sequential --end {}",
            summary["time"]
        );
        let unbroken = run(&mut self.0.command(&flags)).json();
        for key in ["digest", "committed", "results"] {
            assert_eq!(summary[key], unbroken[key], "{key}");
        }
        for name in ["hops.csv", "trace.csv"] {
            let read = |folder| fs::read(self.path(folder).join(name)).unwrap();
            assert!(read("out") == read("unbroken"), "{name} differs");
        }
    }

    /// Resumes for a little more simulated time, and compares. Gives the standard error.
    #[track_caller]
    fn finish(&self, flags: &str) -> String {
        let end = self.time().unwrap() + 20.0;
        let finished = run(&mut self.resume(&format!("--end {end} {flags}")));
        let stderr = finished.stderr.clone();
        self.assert_unbroken(&finished.json());
        stderr
    }
}

/// The processes that a launcher has started and that are alive.
fn nodes_of(launcher: &Running) -> Vec<u32> {
    let parent = format!("\nPPid:\t{}\n", launcher.child.id());
    let is_child = |id: &u32| {
        fs::read_to_string(format!("/proc/{id}/status")).is_ok_and(|text| text.contains(&parent))
    };
    let entries = fs::read_dir("/proc").unwrap().flatten();
    let ids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    ids.filter(is_child).filter(|id| !is_gone(*id)).collect()
}

fn is_unfinished(snapshot: &Path) -> bool {
    snapshot.join("part-0").exists() && !snapshot.join("manifest").exists()
}

#[test]
fn a_run_survives_being_killed_at_many_moments() {
    let folders = Folders::new();
    let first = start(&mut folders.first("--checkpoint-every 2ms"));
    wait_for("the first snapshot", || folders.time());
    drop(first);
    let engines = [
        "--backend sequential",
        "--workers 3",
        "--nodes 2",
        "--backend udp --workers 2",
        "--backend simulated",
    ];
    for (round, engine) in (0..15).zip(engines.iter().cycle()) {
        let running = start(&mut folders.resume(engine));
        // The others die while they start, read the snapshot or rewind the files.
        if round % 3 != 0 {
            folders.wait_for_progress();
        }
        std::thread::sleep(Duration::from_micros(round * 700));
        let nodes = nodes_of(&running);
        assert_eq!(complaints(&running.stderr()), "");
        drop(running);
        wait_for("the nodes to end", || {
            nodes.iter().all(|id| is_gone(*id)).then_some(())
        });
    }
    assert_eq!(folders.finish("--workers 2"), "");
}

#[test]
fn output_by_node_survives_being_killed_with_any_number_of_nodes() {
    let folders = Folders::new();
    let apart = "--workers 1 --tune mode=optimistic,rebalance=off";
    let first = format!("--checkpoint-every 2ms --out-by-node --nodes 2 {apart}");
    let later = [3, 2].map(|nodes| folders.resume(&format!("--nodes {nodes} {apart}")));
    for mut command in [folders.first(&first)].into_iter().chain(later) {
        let running = start(&mut command);
        folders.wait_for_progress();
        let nodes = nodes_of(&running);
        assert_eq!(complaints(&running.stderr()), "");
        drop(running);
        wait_for("the nodes to end", || {
            nodes.iter().all(|id| is_gone(*id)).then_some(())
        });
    }
    fs::rename(folders.path("out"), folders.path("moved")).unwrap();
    let end = format!("--end {}", folders.time().unwrap() + 20.0);
    run(&mut folders.resume(&end)).fails(2, &["name their folder with --out"]);
    run(&mut folders.resume(&format!("{end} --out moved --nodes 2 {apart}"))).json();

    let flags = format!("--seed 3 --out unbroken --backend sequential {end}");
    run(&mut folders.0.command(&flags)).json();
    let rows = |names: &[&str]| {
        let mut rows = Vec::new();
        for name in names {
            let text = fs::read_to_string(folders.path(name).join("hops.csv")).unwrap_or_default();
            rows.extend(text.lines().skip(1).map(str::to_owned));
        }
        rows.sort();
        rows
    };
    assert!(!rows(&["moved/node-1"]).is_empty());
    assert!(rows(&["moved/node-0", "moved/node-1", "moved/node-2"]) == rows(&["unbroken"]));
}

#[test]
fn a_run_survives_being_killed_while_it_writes() {
    let folders = Folders::new();
    let running = start(&mut folders.first("--workers 2 --checkpoint-every 1us"));
    folders.wait_for_progress();
    // It is frozen again and again, until it is caught between a part and its manifest.
    let id = running.child.id();
    wait_for("a write", || {
        signal(id, "CONT");
        signal(id, "STOP");
        wait_for("every thread to stop", || {
            let mut threads = fs::read_dir(format!("/proc/{id}/task")).unwrap().flatten();
            let state = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("stat"));
            threads
                .all(|thread| state(thread).is_ok_and(|state| state.contains(") T ")))
                .then_some(())
        });
        folders.snapshots().pop().filter(|last| is_unfinished(last))
    });
    drop(running);
    assert!(is_unfinished(&folders.snapshots().pop().unwrap()));
    assert_eq!(
        folders.finish("--checkpoint-every 1h"),
        "",
        "unfinished is not damaged"
    );
    assert!(!folders.snapshots().iter().any(|path| is_unfinished(path)));
}

#[test]
fn a_signal_or_the_wall_limit_saves_the_run() {
    for (how, engine) in [
        ("TERM", "--nodes 2"),
        ("INT", "--workers 2"),
        ("", "--max-wall 20ms"),
    ] {
        let folders = Folders::new();
        let running = start(&mut folders.first(engine));
        if !how.is_empty() {
            wait_for("output", || {
                folders.path("out/hops.csv").exists().then_some(())
            });
            signal(running.child.id(), how);
        }
        let finished = running.finish();
        assert!(finished.stderr.contains("`resume store`"), "{finished:?}");
        assert_eq!(finished.json()["time"].as_f64(), folders.time());
        folders.finish("--backend sequential");
    }
}

/// A limit on the size of files stands in for the disk, which only root could make small.
#[test]
fn a_full_disk_fails_the_run_and_spares_the_last_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    let json = |arguments: &str| run(peekwarp(arguments).arg("--json").current_dir(&folder)).json();
    let first = json("run phold --end 1 --checkpoint store");
    for engine in ["--backend sequential", "--workers 2"] {
        let mut limited = Command::new("sh");
        limited.args(["-c", "trap '' XFSZ; ulimit -f 64; exec \"$0\" \"$@\""]);
        limited.args([
            env!("CARGO_BIN_EXE_peekwarp"),
            "resume",
            "store",
            "--end",
            "2",
        ]);
        let failed = run(limited.args(engine.split(' ')).current_dir(&folder));
        failed.fails(
            1,
            &[
                "cannot write a snapshot",
                "store/snapshot-",
                "File too large",
            ],
        );
        assert_eq!(json("resume store")["digest"], first["digest"]);
    }
    assert_eq!(
        json("resume store --end 2")["digest"],
        json("run phold --end 2")["digest"]
    );
}

#[test]
fn nodes_that_die_are_restarted_three_times() {
    for (kills, backend) in [(3, "udp"), (4, "emulated")] {
        let folders = Folders::new();
        let running = start(&mut folders.first(&format!(
            "--backend {backend} --nodes 2 --checkpoint-every 2ms"
        )));
        for kill in 0..kills {
            folders.wait_for_progress();
            let nodes = wait_for("two nodes", || {
                Some(nodes_of(&running)).filter(|nodes| nodes.len() == 2)
            });
            signal(nodes[kill % 2], "KILL");
            wait_for("the nodes to end", || {
                nodes.iter().all(|id| is_gone(*id)).then_some(())
            });
        }
        if kills == 3 {
            folders.wait_for_progress();
            signal(running.child.id(), "TERM");
        }
        let finished = running.finish();
        assert_eq!(
            finished.stderr.matches("; restart ").count(),
            3,
            "{finished:?}"
        );
        if kills == 3 {
            folders.assert_unbroken(&finished.json());
        } else {
            finished.fails(1, &["was killed", "after 3 restarts", "`resume store`"]);
            folders.finish("");
        }
    }
}

#[test]
fn a_run_is_told_where_its_files_went_and_warns_of_damage() {
    let (old, new) = (Folders::new(), Folders::new());
    fs::write(old.path("input"), "text").unwrap();
    run(&mut old.first("--set input=input --end 5")).json();
    run(&mut old.resume("--end 10")).json();
    fs::create_dir(new.path("tables")).unwrap();
    for (from, to) in [
        ("store", "store"),
        ("out", "files"),
        ("input", "tables/input"),
    ] {
        fs::rename(old.path(from), new.path(to)).unwrap();
    }
    run(&mut new.resume("")).fails(2, &["name their folder with --out"]);
    run(&mut new.resume("--out files")).fails(2, &["cannot read", "input"]);

    fs::write(new.snapshots().pop().unwrap().join("part-0"), "").unwrap();
    let resumed =
        run(&mut new.resume("--out files --inputs tables --end 15 --record-profile profile"));
    assert!(resumed.stderr.starts_with("warning: "), "{resumed:?}");
    assert!(
        resumed.stderr.contains("snapshot-000003 is damaged"),
        "{resumed:?}"
    );
    let unbroken = run(&mut new
        .0
        .command("--seed 3 --set input=tables/input --end 15 --out unbroken"));
    assert_eq!(resumed.json()["digest"], unbroken.json()["digest"]);
    let read = |name| fs::read(new.path(name)).unwrap();
    assert!(read("files/hops.csv") == read("unbroken/hops.csv"));
}

#[test]
fn output_and_snapshots_may_share_a_folder() {
    for out in ["store", "store/out"] {
        let folders = Folders::new();
        let flags = format!("--checkpoint store --out {out} --end 5");
        run(&mut folders.0.command(&flags)).json();
        run(&mut folders.resume("--end 9")).json();
        run(&mut folders.0.command("--out unbroken --end 9")).json();
        let read = |folder| fs::read(folders.path(folder).join("hops.csv")).unwrap();
        assert!(read(out) == read("unbroken"));
    }
}

#[test]
fn mistakes_are_refused_with_the_reason() {
    let folders = Folders::new();
    run(&mut folders.resume("")).fails(2, &["cannot resume from store"]);
    run(&mut folders.0.command("--checkpoint-every 1s")).fails(2, &["--checkpoint <DIR>"]);
    run(&mut folders.first("--end 5")).json();
    run(&mut folders.first("--end 5")).fails(2, &["holds another run", "`resume`"]);
    run(&mut folders.first("--end 5 --nodes 2")).fails(2, &["holds another run"]);
    run(&mut folders.resume("--end 1 --nodes 2")).fails(2, &["has reached time 5"]);
    let other = run(peekwarp("resume store").current_dir(folders.0.folder()));
    other.fails(2, &["of the model `relay`", "`phold`"]);
}

/// Their parameters have every kind of value, and all must come back from the manifest.
#[test]
fn every_shipped_model_resumes() {
    for model in shipped_models() {
        let folder = tempfile::tempdir().unwrap();
        let digest =
            |arguments: &str| crate::support::digest(peekwarp(arguments).current_dir(&folder));
        digest(&format!(
            "run {model} --end 1 --workers 2 --checkpoint store"
        ));
        let unbroken = digest(&format!("run {model} --end 2.5 --backend sequential"));
        assert_eq!(
            digest("resume store --end 2.5 --workers 3"),
            unbroken,
            "{model}"
        );
    }
}

#[test]
fn the_benchmark_prints_a_row_for_each_size() {
    let table = run(&mut peekwarp("bench snapshot --thousands 1,2 --turns 1")).text();
    let sizes: Vec<_> = table
        .lines()
        .skip(2)
        .filter_map(|row| row.split(' ').nth(1))
        .collect();
    assert_eq!(sizes, ["1000", "2000"]);
}
