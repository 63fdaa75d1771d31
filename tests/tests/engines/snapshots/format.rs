//! The snapshots that are kept in the repository, which every later version must resume.

use std::fs;
use std::path::{Path, PathBuf};

use peekwarp::toolkit::{CowMap, CowQueue, Histogram, Request, Resource, Timer};
use peekwarp::{Context, Format, Handle, Model, Result, Rng, Sample, Setup, Simulation};
use peekwarp_test_support::rig::{Rig, simulation};
use serde::Serialize;

use super::{Folders, contents, replace};
use crate::node_output::assert_shared_out;

/// The model of the stored snapshot, and so never to be changed.
#[derive(Default, Serialize)]
struct Watchdogs {
    /// A file to read, if any.
    input: Option<PathBuf>,
}

impl Model for Watchdogs {
    /// A checksum, and the timer to retract.
    type State = (u32, Option<Handle>);
    /// A token, or a timer.
    type Event = Option<String>;

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.input
            .iter()
            .try_for_each(|path| setup.read(path).map(drop))
    }

    fn objects(&self) -> u32 {
        4
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        cx.send(cx.id(), 1.0, Some(format!("token {}", cx.id())))?;
        Ok((0, None))
    }

    fn handle(
        &self,
        (sum, timer): &mut Self::State,
        event: &Self::Event,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        let (to, delay) = (cx.rng().below(4), cx.rng().below(4));
        *sum = sum.wrapping_mul(31).wrapping_add(to + delay);
        cx.emit("seen", &(cx.now(), cx.id(), event))?;
        if event.is_some() {
            cx.send(to, f64::from(delay) / 2.0, event.clone())?;
            if let Some(earlier) = timer.replace(cx.send(to, 2.0, None)?) {
                cx.retract(earlier)?;
            }
        }
        Ok(())
    }

    fn sample_every(&self) -> Option<f64> {
        Some(4.0)
    }

    fn sample(&self, states: &[Self::State], cx: &mut Sample) -> Result<()> {
        cx.emit("sums", &(cx.now(), states[0].0))
    }

    fn results(&self, states: &[Self::State]) -> impl Serialize {
        states.iter().map(|(sum, _)| *sum).collect::<Vec<_>>()
    }
}

/// It was taken at time 10, by two workers, with seed 5.
fn stored() -> Folders {
    let folders = Folders::with(Format::Csv);
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/snapshot-format-1");
    replace(folders.0.path(), &contents(&folder));
    folders
}

#[test]
fn format_1_resumes() {
    let unbroken = Folders::with(Format::Csv);
    let oracle = Rig::Sequential.run(|| unbroken.plain(Watchdogs::default()).seed(5).end(20.0));
    for rig in [Rig::Sequential, Rig::Threads(3)] {
        let folders = stored();
        let resumed = rig.run(|| folders.resume(Watchdogs::default()).end(20.0));
        assert!(resumed.records[0].time() >= 10.0);
        assert_eq!(resumed.outcome().digest(), oracle.outcome().digest());
        folders.assert_output_equals(&unbroken);
    }
}

/// The model of the stored snapshot of format 2, and so never to be changed. It keeps all that the toolkit has.
#[derive(Serialize)]
struct Toolbox;

impl Model for Toolbox {
    type State = (
        Resource<u32>,
        Histogram,
        Rng,
        CowQueue<u32>,
        CowMap<u32, Handle>,
    );
    type Event = Option<Timer>;

    fn objects(&self) -> u32 {
        3
    }

    fn priority(event: &Option<Timer>) -> u8 {
        if event.is_some() { 0 } else { 200 }
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Self::State> {
        cx.send(cx.id(), 0.0, None)?;
        Ok((
            Resource::new(1).preemptive(),
            Histogram::default(),
            cx.generator("work"),
            CowQueue::new(),
            CowMap::new(),
        ))
    }

    fn handle(
        &self,
        (desk, works, rng, queue, handles): &mut Self::State,
        event: &Option<Timer>,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        if let Some(timer) = event {
            return desk.handle(*timer, cx).map(drop);
        }
        let work = rng.below(3);
        works.add(work.into(), cx);
        queue.push_back(work);
        handles.insert(
            work,
            cx.send((cx.id() + 1) % 3, f64::from(work) / 2.0, None)?,
        );
        desk.request(
            Request::new(work, work.into())
                .priority(work as u8)
                .patience(3.0),
            cx,
        )
        .map(drop)
    }

    fn finish(&self, (desk, works, ..): &Self::State, cx: &mut Context<Self>) -> Result<()> {
        cx.publish("works", works)?;
        desk.publish("desk", cx)
    }

    fn results(&self, states: &[Self::State]) -> impl Serialize {
        states.to_vec()
    }
}

/// It was taken at time 10, by two workers, with seed 5 and a warm-up until 2.
#[test]
fn format_2_resumes() {
    let (folders, stored) = (
        Folders::new(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("data/snapshot-format-2"),
    );
    replace(folders.0.path(), &contents(&stored));
    let resumed = Simulation::resume(Toolbox, folders.store())
        .unwrap()
        .end(20.0)
        .run()
        .unwrap();
    assert_eq!(
        resumed.digest(),
        simulation(Toolbox)
            .seed(5)
            .warm_up(2.0)
            .end(20.0)
            .run()
            .unwrap()
            .digest()
    );
}

/// It was taken at time 10, by two nodes, with seed 5. Node 1's file has a row from after it.
#[test]
fn format_2_with_output_by_node_resumes() {
    let folders = Folders::new();
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/snapshot-format-2-by-node");
    replace(folders.0.path(), &contents(&stored));
    let resumed = Rig::Emulated(2, 1).run(|| {
        let simulation = Simulation::resume(Watchdogs::default(), folders.store()).unwrap();
        simulation
            .end(20.0)
            .output_by_node(folders.out(), Format::Jsonl)
    });
    let oracle = Rig::Sequential.run(|| simulation(Watchdogs::default()).seed(5).end(20.0));
    assert_eq!(resumed.outcome().digest(), oracle.outcome().digest());
    assert_shared_out(&folders.out(), 2, &oracle);
}

/// It was taken at time 10, by two workers, with seed 5, in another folder. The model's file lay beside it.
#[test]
fn format_3_resumes_with_the_files_that_came_with_it() {
    let (folders, unbroken) = (Folders::with(Format::Csv), Folders::with(Format::Csv));
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("data/snapshot-format-3");
    replace(folders.0.path(), &contents(&stored));
    let model = Watchdogs {
        input: Some("input".into()),
    };
    let resumed = folders.resume(model).end(20.0).run().unwrap();
    let oracle = unbroken.plain(Watchdogs::default()).seed(5).end(20.0);
    assert_eq!(resumed.digest(), oracle.run().unwrap().digest());
    folders.assert_output_equals(&unbroken);
}

#[test]
fn a_manifest_survives_a_copy_as_text() {
    let folders = stored();
    let path = folders.snapshots().pop().unwrap().join("manifest");
    let text = fs::read_to_string(&path).unwrap().replace('\n', "\r\n");
    fs::write(path, format!("\u{feff}{text}")).unwrap();
    let resumed = folders.resume(Watchdogs::default()).run().unwrap();
    assert_eq!(resumed.time(), 10.0);
}

#[test]
fn input_files_may_move_but_not_change() {
    let (folders, elsewhere) = (Folders::new(), tempfile::tempdir().unwrap());
    let model = || Watchdogs {
        input: Some("input".into()),
    };
    let resume = || Simulation::resume(model(), folders.store()).unwrap();
    fs::write(folders.0.path().join("input"), "1").unwrap();
    let first = simulation(model()).directory(folders.0.path()).end(3.0);
    let digest = first.checkpoint(folders.store()).run().unwrap().digest();
    assert_eq!(resume().run().unwrap().digest(), digest);

    fs::write(folders.0.path().join("input"), "2").unwrap();
    let why = resume().run().unwrap_err().to_string();
    assert!(
        why.contains("files that the model reads have changed"),
        "{why}"
    );
    fs::write(elsewhere.path().join("input"), "1").unwrap();
    let moved = resume().directory(elsewhere.path()).run().unwrap();
    assert_eq!(moved.digest(), digest);
}
