//! Folders that are copied, or that two runs want, through the library.

use std::sync::mpsc;

use peekwarp::{Context, Format, Model, Output, Result, RunError, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::simulation;
use peekwarp_test_support::signal::DEADLINE;

use super::{Folders, contents, replace};

fn model() -> Chaos {
    Chaos::generate(3)
}

/// Its records have one shape, as CSV needs.
#[derive(serde::Serialize)]
struct Once;

impl Model for Once {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        cx.send(0, 1.0, ()).map(drop)
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<Self>) -> Result<()> {
        cx.emit("times", &cx.now())
    }
}

#[test]
fn a_copy_of_the_snapshots_may_cut_only_a_copy_of_the_output() {
    let (original, copy, unbroken) = (Folders::new(), Folders::new(), Folders::new());
    original.start(model()).end(5.0).run().unwrap();
    replace(copy.0.path(), &contents(original.0.path()));
    original.resume(model()).end(15.0).run().unwrap();
    let before = contents(original.0.path());

    let theirs = Output::overwrite(original.out(), Format::Jsonl).unwrap();
    let resumed = Simulation::resume(model(), copy.store()).unwrap();
    let error = resumed.output(theirs).end(10.0).run().unwrap_err();
    assert!(error.to_string().contains("belongs to"), "{error}");

    copy.resume(model()).end(10.0).run().unwrap();
    unbroken.plain(model()).end(10.0).run().unwrap();
    copy.assert_output_equals(&unbroken);
    assert!(contents(original.0.path()) == before);
}

#[test]
fn an_output_folder_has_one_run_at_a_time_which_may_write_two_formats() {
    let folders = Folders::new();
    let late = Output::create(folders.out(), Format::Csv).unwrap();
    let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let first = folders.plain(Once);
    let first = first.output(Output::create(folders.out(), Format::Csv).unwrap());
    let first = first.on_record(move |_| {
        // Both fail once the test has let go.
        let _ = arrive.send(());
        let _ = released.recv_timeout(DEADLINE);
        Ok(())
    });
    let first = std::thread::spawn(|| first.run().map(drop));
    arrived.recv_timeout(DEADLINE).unwrap();
    let second = folders.plain(Once).run();
    assert!(matches!(second, Err(RunError::Input(why)) if why.contains("another run")));
    drop(release);
    first.join().unwrap().unwrap();
    assert_eq!(contents(&folders.out()).len(), 2);

    let third = simulation(Once).output(late).run();
    assert!(matches!(third, Err(RunError::Input(why)) if why.contains("exists")));
}
