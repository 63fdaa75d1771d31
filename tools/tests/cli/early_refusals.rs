//! What can be known to fail is refused before the first event. Most runs here would never end otherwise.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use crate::peers::{Hosts, free_addresses};
use crate::support::relay::{RelayFolder, signal};
use crate::support::{Finished, example, peekwarp, run, start, wait_for};

/// Runs the fixture in `folder`, with no right to write to what is read-only.
fn run_unprivileged(folder: &Path, arguments: &str) -> Finished {
    let mut command = example("fixture", arguments);
    if folder.metadata().unwrap().uid() == 0 {
        let plain = std::mem::replace(&mut command, Command::new("setpriv"));
        command.args(["--bounding-set", "-dac_override", "--inh-caps", "-all"]);
        command.arg(plain.get_program()).args(plain.get_args());
    }
    run(command.current_dir(folder))
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

#[test]
fn a_second_writer_of_an_output_folder_is_refused() {
    for (first, seconds) in [
        (
            "--out o",
            ["--out o --overwrite", "--out link --format jsonl --nodes 2"],
        ),
        (
            "--out o --out-by-node --nodes 2",
            [
                "--out o/node-1 --overwrite",
                "--out o --out-by-node --format jsonl",
            ],
        ),
    ] {
        let folder = RelayFolder::new();
        std::os::unix::fs::symlink("o", folder.folder().join("link")).unwrap();
        let running = start(&mut folder.command(&format!("{first} --workers 1")));
        folder.process_of(5);
        for second in seconds {
            run(&mut folder.command(second)).fails(2, &["another run is using it"]);
        }
        signal(running.child.id(), "TERM");
        running.finish().json();
        run(&mut folder.command(&format!("{} --end 1", seconds[0]))).json();
    }
}

#[test]
fn a_folder_is_taken_even_while_it_has_no_file() {
    let folder = RelayFolder::new();
    let _running = start(&mut folder.command("--out o --backend sequential"));
    wait_for("a record", || {
        fs::remove_file(folder.folder().join("o/hops.csv")).ok()
    });
    run(&mut folder.command("--out o")).fails(2, &["o: another run is using it"]);
}

#[test]
fn what_cannot_be_written_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::create_dir_all(path("closed/node-0")).unwrap();
    fs::create_dir_all(path("half/node-1")).unwrap();
    fs::write(path("trace.csv"), "").unwrap();
    let closed = ["closed/node-0", "closed", "half/node-1", "trace.csv"];
    closed.iter().for_each(|name| set_mode(&path(name), 0o555));
    for (flags, place) in [
        ("--out closed", "closed"),
        ("--out closed --overwrite --nodes 2", "closed"),
        ("--out closed --out-by-node", "closed/node-0"),
        ("--out half --out-by-node --nodes 2", "half/node-1"),
        (
            "--out half --out-by-node --nodes 2 --checkpoint k",
            "half/node-1",
        ),
        ("--out . --overwrite --trace", "trace.csv"),
        ("--checkpoint closed", "closed"),
        ("--checkpoint closed/k --nodes 2", "closed/k"),
        ("--report closed/r.html", "closed/r.html"),
        ("--record-profile closed/p.json", "closed/p.json"),
    ] {
        println!("{flags}");
        run_unprivileged(folder.path(), &format!("run relay {flags}"))
            .fails(2, &[place, "Permission denied"]);
    }
    closed.iter().for_each(|name| set_mode(&path(name), 0o755));
}

#[test]
fn a_run_is_not_resumed_into_what_cannot_be_written() {
    let folder = RelayFolder::new();
    run(&mut folder.command("--out o --checkpoint k --end 5")).json();
    for name in ["o", "o/hops.csv", "k"] {
        let path = folder.folder().join(name);
        set_mode(&path, 0o555);
        run_unprivileged(folder.folder(), "resume k --end inf")
            .fails(2, &[&format!("{name}: Permission denied")]);
        set_mode(&path, 0o755);
    }
}

#[test]
fn a_checkpoint_folder_that_the_nodes_do_not_share_is_refused_by_all() {
    let peers = free_addresses::<2>().map(|address| format!("{address}\n"));
    let hosts = Hosts::new(&peers.concat());
    let disks = [0, 1].map(|_| tempfile::tempdir().unwrap());
    let nodes = [0, 1].map(|rank| {
        fs::create_dir(disks[rank].path().join("k")).unwrap();
        // One path, which leads each node to a folder of its own.
        let mut command = example("fixture", "run relay --checkpoint /proc/self/cwd/k");
        command.current_dir(&disks[rank]);
        hosts.node(rank as u32, command)
    });
    for (node, disk) in nodes.into_iter().zip(&disks) {
        node.finish().fails(2, &["cwd/k", "node 1 does not see"]);
        assert_eq!(fs::read_dir(disk.path().join("k")).unwrap().count(), 0);
    }
}

#[test]
fn states_that_node_0_could_never_hold_are_refused() {
    let robots = "run robots --set size=150 --set robots=2000 --end inf --placement round-robin";
    run(&mut peekwarp(&format!(
        "{robots} --nodes 4 --workers 1 --memory 120M"
    )))
    .fails(2, &["`results` needs all states on node 0", "120 MiB"]);
}

#[test]
fn states_that_outgrow_node_0_cost_only_the_results() {
    let folder = tempfile::tempdir().unwrap();
    let hoard = |flags: &str| {
        let mut command = example("fixture", &format!("run hoard --json {flags}"));
        run(command.current_dir(&folder))
    };
    let whole = hoard("--out whole --backend sequential").json();
    let nodes = "--nodes 4 --workers 1 --tune mode=optimistic,rebalance=off";
    assert_eq!(hoard(nodes).json()["digest"], whole["digest"]);

    let short = hoard(&format!("{nodes} --out short --memory 100M"));
    let summary: serde_json::Value = serde_json::from_str(&short.stdout).unwrap();
    assert_eq!(short.status, Some(1));
    assert!(short.stderr.contains("it has no results"), "{short:?}");
    assert!(summary["results"].is_null() && summary["digest"].is_null());
    assert!(whole["statistics"]["words"].is_object());
    assert_eq!(summary["statistics"], whole["statistics"]);
    let read = |out| fs::read(folder.path().join(out).join("words.csv")).unwrap();
    assert!(read("short") == read("whole"));
}

#[test]
fn a_resumed_run_has_the_end_of_its_snapshot() {
    let folder = RelayFolder::new();
    run(&mut folder.command("--checkpoint k --end 1e15 --max-wall 1ms")).json();
    let mut resume = example("fixture", "resume k --workers 1 --progress 100ms");
    let running = start(resume.current_dir(folder.folder()));
    // The warning would come after three seconds.
    wait_for("four seconds of progress", || {
        (running.stderr().lines().count() > 40).then_some(())
    });
    assert!(!running.stderr().contains("--end"));
}
