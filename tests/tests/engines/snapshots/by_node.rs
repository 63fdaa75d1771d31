//! Output by node goes back to a snapshot on every node, whatever the number of nodes.

use std::fs;

use peekwarp::{Format, Mode, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, Run, pinned, simulation};
use peekwarp_test_support::signal::DEADLINE;

use super::{Folders, contents, replace};
use crate::node_output::assert_shared_out;

const END: f64 = 30.0;

fn model() -> Chaos {
    Chaos {
        last_priority: 2,
        publishes: true,
        objects: 12,
        events: 3,
        ticks: 3,
        timers: 0.6,
        every: Some(2.5),
        stop_at: None,
    }
}

impl Folders {
    /// Every node keeps its objects, and so has records.
    fn run_by_node(&self, rig: Rig, end: f64) -> Run<Chaos> {
        let resumes = self.store().exists();
        let mut tuning = pinned(Mode::Optimistic);
        tuning.rebalance = false;
        rig.run(|| {
            let simulation = match resumes {
                true => Simulation::resume(model(), self.store()).unwrap(),
                false => Simulation::new(model()).checkpoint(self.store()),
            };
            let simulation = simulation.max_wall(DEADLINE).end(end).tuning(tuning);
            simulation.output_by_node(self.out(), Format::Jsonl)
        })
    }

    /// As if the run had been killed just before its newest snapshot was whole.
    fn lose_newest_snapshot(&self) {
        fs::remove_file(self.snapshots().last().unwrap().join("manifest")).unwrap();
    }
}

#[test]
fn rows_after_the_snapshot_are_not_doubled_on_nodes_that_stay_come_or_go() {
    let oracle = Rig::Sequential.run(|| simulation(model()).end(END));
    let (two, four) = (Rig::Udp(2, 2), Rig::Emulated(4, 1));
    for (first, lost, last) in [
        (Some(two), two, two),
        (Some(two), four, two),
        (Some(four), two, Rig::Sequential),
        (Some(Rig::Threads(2)), four, Rig::Emulated(3, 1)),
        // Only the snapshot from before `init` is left.
        (None, four, two),
    ] {
        println!("{first:?}, {lost:?}, {last:?}");
        let folders = Folders::new();
        if let Some(rig) = first {
            folders.run_by_node(rig, 11.0).outcome();
        }
        let node_1 = || folders.out().join("node-1");
        let before = node_1().exists().then(|| contents(&node_1()));
        folders.run_by_node(lost, 20.0).outcome();
        assert!(contents(&node_1()) != before.unwrap_or_default());
        folders.lose_newest_snapshot();

        let run = folders.run_by_node(last, END);
        assert_eq!(run.outcome().digest(), oracle.outcome().digest());
        let nodes = fs::read_dir(folders.out()).unwrap().count();
        assert_shared_out(&folders.out(), nodes as u32, &oracle);
    }
}

#[test]
fn a_moved_folder_is_cut_back_also_where_a_node_had_no_file_yet() {
    let (folders, moved) = (Folders::new(), Folders::new());
    folders.run_by_node(Rig::Sequential, 11.0).outcome();
    folders.run_by_node(Rig::Emulated(3, 1), 20.0).outcome();
    folders.lose_newest_snapshot();
    replace(moved.0.path(), &contents(folders.0.path()));

    let stranger = moved.out().join("node-2/mine.jsonl");
    fs::write(&stranger, "1\n").unwrap();
    let error = moved.run_by_node(Rig::Emulated(2, 1), END).error();
    assert!(error.contains("mine.jsonl exists"), "{error}");
    fs::remove_file(stranger).unwrap();

    moved.run_by_node(Rig::Emulated(2, 1), END).outcome();
    let oracle = Rig::Sequential.run(|| simulation(model()).end(END));
    assert_eq!(assert_shared_out(&moved.out(), 3, &oracle)[2], 0);
}

#[test]
fn files_elsewhere_that_no_checksum_shows_to_be_the_runs_are_kept() {
    let (folders, other) = (Folders::new(), Folders::new());
    folders.run_by_node(Rig::Emulated(2, 1), 11.0).outcome();
    folders.lose_newest_snapshot();
    fs::remove_dir_all(folders.out().join("node-0")).unwrap();
    replace(other.0.path(), &contents(folders.0.path()));
    let error = other.run_by_node(Rig::Emulated(2, 1), END).error();
    assert!(
        error.contains("node-1") && error.contains("exists"),
        "{error}"
    );
    assert!(contents(&other.out()) == contents(&folders.out()));
}

#[test]
fn a_node_that_may_still_write_keeps_its_folder() {
    let folders = Folders::new();
    folders.run_by_node(Rig::Emulated(2, 1), 11.0).outcome();
    let lock = fs::File::open(folders.store().join("node-1.lock")).unwrap();
    lock.try_lock().unwrap();
    let error = folders.run_by_node(Rig::Sequential, END).error();
    assert!(
        error.contains("node-1.lock: another run is using it"),
        "{error}"
    );
}

#[test]
fn the_nodes_folders_may_lie_in_that_of_the_snapshots() {
    let folders = Folders::new();
    let run = Rig::Emulated(2, 1).run(|| {
        let simulation = simulation(model()).end(1.0).checkpoint(folders.0.path());
        simulation.output_by_node(folders.out(), Format::Jsonl)
    });
    assert!(run.outcome().stats().committed > 0 && !contents(&folders.out()).is_empty());
}

#[test]
fn a_refusal_on_any_node_changes_no_file() {
    let folders = Folders::new();
    folders.run_by_node(Rig::Emulated(4, 1), 11.0).outcome();
    folders.run_by_node(Rig::Emulated(4, 1), 20.0).outcome();
    folders.lose_newest_snapshot();
    let whole = contents(&folders.out());
    for (node, expected) in [
        ("node-1", "cannot be read"),
        ("node-2", "node 0 takes over the output in"),
        ("node-3", "node 1 takes over the output in"),
    ] {
        let mut left = whole.clone();
        left.retain(|path, _| !path.starts_with(node));
        replace(&folders.out(), &left);
        let error = folders.run_by_node(Rig::Emulated(2, 1), END).error();
        assert!(error.contains(expected) && error.contains(node), "{error}");
        assert!(contents(&folders.out()) == left, "without {node}");
    }
    let error = Rig::Sequential.run(|| folders.resume(model())).error();
    assert!(error.contains("by node"), "{error}");
}
