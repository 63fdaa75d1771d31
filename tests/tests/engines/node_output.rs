//! With output by node, the nodes' files together hold the oracle's records, each once.

use std::collections::HashMap;
use std::fmt::Debug;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use peekwarp::toolkit::{Level, Tally};
use peekwarp::{
    Backend, Cluster, Context, Ended, Error, Format, Mode, Model, Output, Result, RunError,
    Simulation,
};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, Run, pinned, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::Signal;
use serde::Serialize;

use crate::balance::LONGER_AND_LONGER;
use crate::modes::delay_shrinks;

/// Asserts that the files are the oracle's records, shared out and in their order. Gives each node's number of rows.
#[track_caller]
pub fn assert_shared_out<M: Model>(folder: &Path, nodes: u32, oracle: &Run<M>) -> Vec<usize> {
    let mut places: HashMap<_, Vec<_>> = HashMap::new();
    for (place, record) in oracle.records.iter().enumerate() {
        let row = (record.stream().to_owned(), record.json().to_owned());
        places.entry(row).or_default().push(place);
    }
    let mut seen = HashMap::new();
    let mut counts = vec![0; nodes as usize];
    for (node, count) in counts.iter_mut().enumerate() {
        for file in fs::read_dir(folder.join(format!("node-{node}"))).unwrap() {
            let path = file.unwrap().path();
            let (stream, mut last) = (path.file_stem().unwrap().to_str().unwrap(), None);
            for line in fs::read_to_string(&path).unwrap().lines() {
                let row = (stream.to_owned(), line.to_owned());
                let alike = places.get(&row).map_or(&[][..], Vec::as_slice);
                let times = seen.entry(row).or_insert(0);
                *times += 1;
                assert!(*times <= alike.len(), "{path:?} has {line} too often");
                last = alike.iter().copied().find(|place| Some(*place) > last);
                assert!(last.is_some(), "{path:?} has {line} too late");
                *count += 1;
            }
        }
    }
    assert_eq!(counts.iter().sum::<usize>(), oracle.records.len());
    counts
}

/// Runs with output by node, and compares all with the oracle. Gives each node's number of rows too.
#[track_caller]
fn by_node<M: Model<State: PartialEq + Debug> + Serialize>(
    rig: Rig,
    oracle: &Run<M>,
    make: impl Fn() -> Simulation<M> + Sync,
) -> (Run<M>, Vec<usize>) {
    let folder = tempfile::tempdir().unwrap();
    let run = rig.run(|| make().output_by_node(folder.path(), Format::Jsonl));
    match &oracle.result {
        Ok(outcome) => assert_eq!(run.outcome().digest(), outcome.digest(), "{rig:?}"),
        Err(error) => assert_eq!(run.error(), error.to_string(), "{rig:?}"),
    }
    let nodes = rig.workers() / rig.workers_per_node();
    let counts = assert_shared_out(folder.path(), nodes, oracle);
    assert_eq!(run.records.len(), counts[0], "node 0 sees only its own");
    (run, counts)
}

#[test]
fn each_node_writes_its_share_in_each_mode() {
    let cases = [
        (Rig::Emulated(3, 2), Mode::Optimistic, 2),
        (Rig::Udp(2, 2), Mode::Conservative, 3),
        (Rig::Emulated(2, 2), Mode::Shared, 13),
        (Rig::Udp(3, 1), Mode::Sequential, 7),
        // The last node reports through node 1.
        (Rig::Emulated(10, 1), Mode::Optimistic, 2),
        (Rig::Threads(2), Mode::Optimistic, 1),
    ];
    for (rig, mode, number) in cases {
        let make = || simulation(Chaos::generate(number)).end(15.0).trace(true);
        let oracle = Rig::Sequential.run(make);
        let (_, counts) = by_node(rig, &oracle, || make().tuning(pinned(mode)));
        assert!(!counts.contains(&0), "{rig:?} {counts:?}");
    }
}

#[test]
fn a_recovery_repeats_no_row() {
    let script = |signal| delay_shrinks(signal, |cx| cx.emit("unguarded", &cx.now()));
    let oracle = Rig::Sequential.run(|| simulation(script(None)).end(1600.0));
    for rig in [Rig::Emulated(2, 1), Rig::Udp(2, 2)] {
        let folder = tempfile::tempdir().unwrap();
        let script = script(Some(Signal::new(folder.path(), "risked")));
        let (run, counts) = by_node(rig, &oracle, || {
            simulation(script.clone())
                .end(1600.0)
                .tuning(pinned(Mode::Conservative))
        });
        assert!(run.outcome().stats().recoveries > 0, "{rig:?}");
        assert!(!counts.contains(&0), "{rig:?} {counts:?}");
    }
}

#[test]
fn rows_follow_objects_that_move_and_a_profile_has_every_node() {
    let script = Script::new(
        32,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        |_, _, cx| {
            if cx.id() < 8 {
                std::thread::sleep(Duration::from_micros(20));
            }
            cx.emit("events", &(cx.now(), cx.id()))?;
            let (to, delay) = (cx.rng().below(32), cx.rng().exponential(1.0));
            cx.send(to, delay, 0).map(drop)
        },
    );
    let until = |end| {
        simulation(script.clone())
            .end(end)
            .tuning(pinned(Mode::Optimistic))
    };
    let moves = |end| {
        let make = || until(end);
        let (run, counts) = by_node(Rig::Udp(2, 1), &Rig::Sequential.run(make), make);
        assert!(!counts.contains(&0));
        run.outcome().stats().moved > 0
    };
    assert!(LONGER_AND_LONGER.into_iter().any(moves));

    let folder = tempfile::tempdir().unwrap();
    let (file, make) = (folder.path().join("profile"), || until(20.0));
    by_node(Rig::Emulated(2, 1), &Rig::Sequential.run(make), || {
        make().record_profile(&file)
    });
    let profile: serde_json::Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    let loads = profile["load"].as_array().unwrap();
    assert!(loads.len() == 32 && loads.iter().all(|load| load.as_u64() > Some(0)));
}

/// Object 6 of 12 fails: in an event, in `finish`, or by what it publishes there.
#[derive(Clone, Copy, PartialEq, Serialize)]
enum Fails {
    InEvent,
    InFinish,
    ToPublish,
}

impl Model for Fails {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        12
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        cx.send(cx.id(), 1.0, ()).map(drop)
    }

    fn handle(&self, _: &mut (), _: &(), cx: &mut Context<Self>) -> Result<()> {
        cx.emit("events", &cx.id())?;
        match (self, cx.id()) {
            (Self::InEvent, 6) => Err(Error::new("no event")),
            _ => Ok(()),
        }
    }

    fn finish(&self, _: &(), cx: &mut Context<Self>) -> Result<()> {
        cx.emit("before", &cx.id())?;
        match (self, cx.id()) {
            (Self::InFinish, 6) => return Err(Error::new("no finish")),
            (Self::ToPublish, 6) => cx.publish("figure", &Tally::default())?,
            _ => cx.publish("figure", &Level::default())?,
        }
        cx.emit("after", &cx.id())
    }
}

#[test]
fn a_failure_keeps_the_rows_before_it_on_every_node_and_no_others() {
    for (model, expected) in [
        (Fails::InEvent, [4, 2, 0]),
        (Fails::InFinish, [12, 8, 4]),
        (Fails::ToPublish, [12, 9, 4]),
    ] {
        let make = || simulation(model).tuning(pinned(Mode::Optimistic));
        let oracle = Rig::Sequential.run(make);
        assert!(oracle.result.is_err());
        assert_eq!(by_node(Rig::Emulated(3, 2), &oracle, make).1, expected);
    }
}

#[test]
fn a_slow_reader_on_another_node_is_never_left_far_behind() {
    let (folder, flag) = (
        tempfile::tempdir().unwrap(),
        Arc::new(AtomicBool::default()),
    );
    // Node 0's reader is fast, so its allowance is large when node 1 begins to emit.
    let ticks = Script::new(
        2,
        // No two events share a time, so the run ends between two times however late it is.
        |cx| {
            cx.send(cx.id(), 1.0 + f64::from(cx.id()) / 2.0, 0)
                .map(drop)
        },
        |_, _, cx| {
            if cx.id() == 0 || cx.now() > 2000.0 {
                cx.emit("ticks", &(cx.now(), cx.id()))?;
            }
            cx.send(cx.id(), 1.0, 0).map(drop)
        },
    );
    let mut tuning = pinned(Mode::Optimistic);
    tuning.rebalance = false;
    let run = Rig::Emulated(2, 1).run(|| {
        let raise = flag.clone();
        simulation(ticks.clone())
            .tuning(tuning)
            .output_by_node(folder.path(), Format::Jsonl)
            .interrupt_on(flag.clone())
            .on_record(move |record| {
                if record.object() == Some(1) {
                    raise.store(true, Relaxed);
                    std::thread::sleep(Duration::from_millis(20));
                }
                Ok(())
            })
    });
    assert_eq!(run.outcome().ended(), Ended::Interrupted);
    let oracle = Rig::Sequential.run(|| simulation(ticks.clone()).end(run.outcome().time()));
    let counts = assert_shared_out(folder.path(), 2, &oracle);
    assert!((1..200).contains(&counts[1]), "{counts:?}");
}

#[test]
fn what_it_cannot_be_used_with_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (out, other) = (folder.path().join("out"), folder.path().join("other"));
    let plain = || simulation(Chaos::generate(2)).workers(1).end(1.0);
    let make = || plain().output_by_node(&out, Format::Jsonl);
    let output = Output::create(&other, Format::Csv).unwrap();
    for (run, expected) in [
        (make().backend(Backend::Simulated), "`simulated`"),
        (make().output(output), "another output"),
    ] {
        let error = run.run().unwrap_err();
        assert!(
            matches!(&error, RunError::Input(why) if why.contains(expected)),
            "{error}"
        );
    }
    let [first, second] = Cluster::memory(2).unwrap().try_into().ok().unwrap();
    let theirs = plain().cluster(second);
    let theirs = std::thread::spawn(|| theirs.run());
    for result in [make().cluster(first).run(), theirs.join().unwrap()] {
        let error = result.unwrap_err().to_string();
        assert!(error.contains("by node"), "{error}");
    }
    assert!(!out.exists());
}
