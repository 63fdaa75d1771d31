//! Snapshots that are damaged or unfinished, or another run's.

use std::fs;
use std::sync::mpsc;

use peekwarp::{Backend, Context, Format, Mode, Model, Outcome, Output, RunError, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::DEADLINE;

use super::{Folders, contents, replace};

fn model() -> Chaos {
    Chaos::generate(3)
}

/// Has snapshots at the times 5 and 10, each of two parts.
fn folders() -> Folders {
    let folders = Folders::new();
    // Left to choose, a run may move all objects to one worker, whose partner's part is then empty.
    let on_two =
        |simulation: Simulation<_>| simulation.workers(2).tuning(pinned(Mode::Conservative));
    on_two(folders.start(model())).end(5.0).run().unwrap();
    on_two(folders.resume(model())).end(10.0).run().unwrap();
    folders
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, RunError>, words: &str) {
    match result {
        Err(RunError::Input(why)) => assert!(why.contains(words), "{why}"),
        other => panic!("{other:?}"),
    }
}

/// Asserts a refusal that changes no file.
#[track_caller]
fn assert_harmless<M: Model>(folders: &Folders, simulation: Simulation<M>, words: &str) {
    let before = contents(folders.0.path());
    assert_refused::<Outcome<M>>(simulation.run(), words);
    assert!(contents(folders.0.path()) == before);
}

#[test]
fn any_damage_to_the_newest_snapshot_falls_back_to_the_one_before() {
    let (folders, unbroken) = (folders(), Folders::new());
    let oracle = Rig::Sequential.run(|| unbroken.plain(model()).end(15.0));
    let (whole, newest) = (
        contents(folders.0.path()),
        folders.snapshots().pop().unwrap(),
    );
    type Damage = fn(Vec<u8>) -> Option<Vec<u8>>;
    let damages: [Damage; 5] = [
        |_| None,
        |_| Some(Vec::new()),
        |bytes| Some(bytes[..bytes.len() - 9].to_vec()),
        |bytes| Some([bytes, vec![0]].concat()),
        |mut bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
            Some(bytes)
        },
    ];
    for name in ["manifest", "part-0", "part-1"] {
        for damage in damages {
            replace(folders.0.path(), &whole);
            let path = newest.join(name);
            match damage(fs::read(&path).unwrap()) {
                Some(bytes) => fs::write(path, bytes).unwrap(),
                None => fs::remove_file(path).unwrap(),
            }
            let resumed = Rig::Sequential.run(|| folders.resume(model()).end(15.0));
            assert_eq!(resumed.outcome().digest(), oracle.outcome().digest());
            assert!((5.0..10.0).contains(&resumed.records[0].time()));
            folders.assert_output_equals(&unbroken);
            assert!(!newest.exists(), "the good one is the one to keep");
            assert_eq!(folders.snapshots().len(), 2);
        }
    }
}

#[test]
fn with_both_damaged_nothing_is_touched() {
    let folders = folders();
    for snapshot in folders.snapshots() {
        fs::write(snapshot.join("part-1"), "x").unwrap();
    }
    assert_harmless(
        &folders,
        folders.resume(model()),
        "is damaged (part-1: it has 1 bytes",
    );
}

#[test]
fn another_runs_snapshot_is_refused_with_the_reason() {
    let folders = folders();
    let other = Simulation::resume(Script::endless(3), folders.store());
    assert_refused(other, "of the model `chaos`, and this is `script`");
    let other = Chaos {
        ticks: 9,
        ..model()
    };
    let other = Simulation::resume(other, folders.store());
    assert_refused(other, "parameter `ticks` is 0, and this run's is 9");
    assert_harmless(&folders, folders.resume(model()).seed(2), "its seed is 1");
    assert_harmless(
        &folders,
        folders.resume(model()).end(8.0),
        "has reached time 10",
    );

    let manifest = folders.snapshots().pop().unwrap().join("manifest");
    let text = fs::read_to_string(&manifest).unwrap();
    fs::write(manifest, text.replacen("snapshot 3", "snapshot 4", 1)).unwrap();
    assert_refused(
        Simulation::resume(model(), folders.store()),
        "newer format 4",
    );
}

#[test]
fn output_files_that_are_not_the_runs_are_refused() {
    let folders = folders();
    let bare = || Simulation::resume(model(), folders.store()).unwrap();
    assert_harmless(&folders, bare(), "wrote to 1 output folders");
    let other_format = Output::overwrite(folders.out(), Format::Csv).unwrap();
    assert_harmless(&folders, bare().output(other_format), "format is jsonl");
    assert_harmless(&folders, folders.resume(model()).trace(true), "traced");

    let path = folders.out().join("samples.jsonl");
    let length = fs::read(&path).unwrap().len();
    fs::write(&path, vec![b'x'; length]).unwrap();
    assert_harmless(
        &folders,
        folders.resume(model()),
        "samples.jsonl is not the file",
    );
    fs::write(&path, "x").unwrap();
    assert_harmless(
        &folders,
        folders.resume(model()),
        "samples.jsonl is shorter",
    );
}

#[test]
fn a_folder_that_is_in_use_is_never_overwritten() {
    let folders = folders();
    assert_harmless(&folders, folders.start(model()), "holds another run");
    let among_files = simulation(model()).checkpoint(folders.out());
    assert_harmless(&folders, among_files, "holds other files, such as");
    let in_a_file = simulation(model()).checkpoint(folders.out().join("log.jsonl"));
    assert_harmless(&folders, in_a_file, "not a folder");
    assert_refused(
        Simulation::resume(model(), folders.out()),
        "holds no snapshot",
    );
}

#[test]
fn a_run_that_is_still_going_keeps_its_folder() {
    let folders = Folders::new();
    let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let first = folders.start(model()).backend(Backend::Sequential).end(5.0);
    let first = first.on_record(move |_| {
        // Both fail once the test has let go.
        let _ = arrive.send(());
        let _ = released.recv_timeout(DEADLINE);
        Ok(())
    });
    let first = std::thread::spawn(|| first.run().map(|outcome| outcome.time()));
    arrived.recv_timeout(DEADLINE).unwrap();
    assert_refused(folders.resume(model()).run(), "another run is using it");
    drop(release);
    assert_eq!(first.join().unwrap().unwrap(), 5.0);
}

/// `Chaos` by name and parameters, after its author has changed its state.
#[derive(serde::Serialize)]
struct Changed(Chaos);

impl Model for Changed {
    type State = u8;
    type Event = u8;

    fn name() -> String {
        Chaos::name()
    }

    fn objects(&self) -> u32 {
        self.0.objects
    }

    fn init(&self, _: &mut Context<Self>) -> peekwarp::Result<u8> {
        Ok(0)
    }

    fn handle(&self, _: &mut u8, _: &u8, _: &mut Context<Self>) -> peekwarp::Result<()> {
        Ok(())
    }
}

#[test]
fn states_that_no_longer_fit_are_refused_before_the_output_is_cut_back() {
    let folders = folders();
    let log = folders.out().join("log.jsonl");
    fs::write(
        &log,
        fs::read_to_string(&log).unwrap() + "written after the snapshot\n",
    )
    .unwrap();
    for backend in [Backend::Sequential, Backend::Threads] {
        let resumed = folders.resume(Changed(model())).backend(backend);
        assert_harmless(&folders, resumed, "does not fit the model's types");
    }
}
