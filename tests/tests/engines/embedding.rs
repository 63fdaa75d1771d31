//! What a program in another language needs of the library.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use peekwarp::{Backend, CallingThread, Cluster, Error, Mode, RunError, Simulation};
use peekwarp_test_support::process::wait_for;
use peekwarp_test_support::rig::pinned;
use peekwarp_test_support::script::Script;

/// It fails on any thread but the one that has made it.
fn homebound() -> Simulation<Script> {
    let home = thread::current().id();
    let model = Script::new(
        4,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        move |count, _, cx| {
            assert_eq!(thread::current().id(), home);
            *count += 1;
            let (to, delay) = (cx.rng().below(4), cx.rng().exponential(1.0));
            cx.send(to, delay, 0).map(drop)
        },
    );
    Simulation::new(model).end(50.0)
}

#[test]
fn handlers_run_on_the_calling_thread_with_the_same_answer() {
    let here = || homebound().on_calling_thread(CallingThread::default());
    assert!(homebound().backend(Backend::Sequential).run().is_err());
    let digest = here().backend(Backend::Sequential).run().unwrap().digest();
    for backend in [Backend::Threads, Backend::Simulated] {
        assert_eq!(here().backend(backend).run().unwrap().digest(), digest);
    }
    thread::scope(|scope| {
        for link in Cluster::loopback(2).unwrap() {
            scope.spawn(move || assert_eq!(here().cluster(link).run().unwrap().digest(), digest));
        }
    });
    assert!(matches!(here().workers(2).run(), Err(RunError::Input(_))));
}

#[test]
fn a_stuck_handler_hears_that_the_run_was_given_up() {
    let thread = CallingThread::default();
    let heard = thread.given_up.clone();
    let model = Script::new(
        1,
        |cx| cx.send(0, 1.0, 0).map(drop),
        move |_, _, _| {
            wait_for("the flag", || heard.load(Relaxed).then_some(()));
            Ok(())
        },
    );
    let run = Simulation::new(model)
        .backend(Backend::Sequential)
        .on_calling_thread(thread)
        .event_timeout(Duration::from_millis(50));
    assert!(matches!(run.run(), Err(RunError::Timeout(_))));
}

#[test]
fn the_card_interrupts_a_handler_that_has_checked_only_once() {
    static IS_AHEAD: AtomicBool = AtomicBool::new(false);
    static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);
    let model = Script::new(
        2,
        |cx| cx.send(cx.id(), f64::from(1 + cx.id()), 0).map(drop),
        |is_ready, event, cx| match (cx.id(), event) {
            (0, _) => {
                wait_for("the other", || IS_AHEAD.load(Relaxed).then_some(()));
                cx.send(1, 0.5, 1).map(drop)
            }
            (_, 0) if *is_ready == 0 => {
                cx.check_now()?;
                IS_AHEAD.store(true, Relaxed);
                wait_for("the card", || IS_INTERRUPTED.load(Relaxed).then_some(()));
                cx.check_now()
            }
            _ => {
                *is_ready = 1;
                Ok(())
            }
        },
    );
    let mut calling = CallingThread::default();
    calling.interrupt = Some(|| IS_INTERRUPTED.store(true, Relaxed));
    thread::scope(|scope| {
        for link in Cluster::loopback(2).unwrap() {
            let run = Simulation::new(model.clone()).on_calling_thread(calling.clone());
            let run = run.cluster(link).tuning(pinned(Mode::Optimistic));
            scope.spawn(move || assert_eq!(run.run().unwrap().stats().preempted, 1));
        }
    });
}

#[test]
fn a_failure_has_the_place_that_its_handler_gives() {
    let model = Script::new(
        1,
        |cx| cx.send(0, 1.0, 0).map(drop),
        |_, _, cx| {
            let refusal = cx.send(9, 1.0, 0).unwrap_err();
            Err(Error::new(format_args!("in a script: {refusal}")).at("model.lua:7"))
        },
    );
    let Err(RunError::Model(failure)) = Simulation::new(model).run() else {
        panic!("it should have failed");
    };
    assert_eq!(failure.place.as_deref(), Some("model.lua:7"));
}

#[test]
fn a_driven_run_writes_a_snapshot_that_goes_on_as_it_does() {
    let (model, folder) = (Script::endless(8), tempfile::tempdir().unwrap());
    let mut run = (Simulation::new(model.clone()).seed(3).end(20.0).start()).unwrap();
    run.advance_to(7.0).unwrap();
    run.reseed(4).unwrap();
    run.inject(0, 8.0, 0).unwrap();
    let copy = run.fork().unwrap();
    copy.checkpoint(folder.path(), &model).unwrap();
    run.advance_to(20.0).unwrap();
    let resumed = Simulation::resume(model, folder.path()).unwrap().run();
    assert_eq!(resumed.unwrap().digest(), run.finish().unwrap().digest());
}
