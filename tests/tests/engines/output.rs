//! Committed records reach their reader, however the run goes and ends.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use peekwarp::{Context, Ended, Format, Model, Output, Record, RunError};
use peekwarp_test_support::process::wait_for;
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::DEADLINE;

/// Two objects take turns at the times 1, 2, 3 and so on, and emit them. At 100 one does `then`.
fn counting(then: impl Fn() + Send + Sync + 'static) -> Script {
    Script::new(
        2,
        |cx| cx.send(cx.id(), f64::from(1 + cx.id()), 0).map(drop),
        move |_, _, cx| {
            cx.emit("times", &(cx.now() as u32))?;
            if cx.now() == 100.0 {
                then();
            }
            cx.send(cx.id(), 2.0, 0).map(drop)
        },
    )
}

fn before_100() -> String {
    (1..100).map(|time| format!("{time}\n")).collect()
}

const RIGS: [Rig; 4] = [
    Rig::Sequential,
    Rig::Threads(1),
    Rig::Threads(2),
    Rig::Udp(2, 1),
];

#[test]
fn a_timeout_keeps_all_that_came_before_the_stuck_event() {
    let test = |rig: Rig| {
        let folder = tempfile::tempdir().unwrap();
        let run = rig.run(|| {
            simulation(counting(|| std::thread::sleep(Duration::from_secs(3600))))
                .event_timeout(Duration::from_secs(2))
                .output(Output::overwrite(folder.path(), Format::Jsonl).unwrap())
        });
        assert!(matches!(run.result, Err(RunError::Timeout(_))), "{rig:?}");
        assert_eq!(run.records.len(), 99, "{rig:?}");
        assert_eq!(
            fs::read_to_string(folder.path().join("times.jsonl")).unwrap(),
            before_100()
        );
    };
    std::thread::scope(|scope| RIGS.map(|rig| scope.spawn(move || test(rig))).len());
}

#[test]
fn a_failed_run_does_not_wait_for_ever_for_its_reader() {
    let (release, released) = std::sync::mpsc::channel::<()>();
    let is_blocked = Arc::new(AtomicBool::new(false));
    let (blocks, sees) = (is_blocked.clone(), is_blocked.clone());
    let run = simulation(counting(|| ()))
        .on_record(move |_| {
            blocks.store(true, Ordering::Relaxed);
            let _ = released.recv_timeout(Duration::from_secs(600));
            Ok(())
        })
        .on_progress(move |_| assert!(!sees.load(Ordering::Relaxed)));
    let run = std::thread::spawn(move || run.run().is_ok());
    wait_for("the run's end", || run.is_finished().then_some(()));
    assert!(run.join().is_err() && is_blocked.load(Ordering::Relaxed));
    drop(release);
}

#[test]
fn a_stream_that_falls_quiet_is_flushed() {
    for rig in RIGS {
        let folder = tempfile::tempdir().unwrap();
        let run = rig.run(|| {
            let file = folder.path().join("times.jsonl");
            let is_flushed = move || {
                fs::read_to_string(&file)
                    .ok()
                    .filter(|text| *text == before_100())
            };
            simulation(counting(move || drop(wait_for("the flush", &is_flushed))))
                .end(101.0)
                .output(Output::overwrite(folder.path(), Format::Jsonl).unwrap())
        });
        assert_eq!(run.outcome().stats().committed, 100);
    }
}

#[test]
fn a_slow_reader_is_never_left_far_behind() {
    use peekwarp::Mode::{Conservative, Optimistic, Sequential};
    let runs = [
        (Rig::Sequential, Sequential),
        (Rig::Threads(2), Sequential),
        (Rig::Threads(2), Conservative),
        (Rig::Threads(2), Optimistic),
        (Rig::Emulated(2, 1), Optimistic),
    ];
    let ticks = || {
        simulation(Script::new(
            4,
            |cx| cx.send(cx.id(), 1.0, 0).map(drop),
            // Quiet at first, so that bursts and windows have grown long when the records begin.
            |_, _, cx| {
                if cx.now() > 5000.0 {
                    cx.emit("ticks", &cx.now())?;
                }
                cx.send(cx.id(), 1.0, 0).map(drop)
            },
        ))
    };
    for (rig, mode) in runs {
        let flag = Arc::new(AtomicBool::new(false));
        let run = rig.run(|| {
            let (raise, raised) = (flag.clone(), flag.clone());
            let (looks, looked) = std::sync::mpsc::channel();
            let mut looked = Some(looked);
            ticks()
                .tuning(pinned(mode))
                .interrupt_on(flag.clone())
                .on_progress(move |_| _ = raised.load(Ordering::Relaxed).then(|| looks.send(())))
                .on_record(move |_| {
                    raise.store(true, Ordering::Relaxed);
                    // The supervisor looks at the flag before it shows progress, so the second time it has seen it.
                    if let Some(looked) = looked.take() {
                        (0..2).for_each(|_| looked.recv_timeout(DEADLINE).unwrap());
                    }
                    std::thread::sleep(Duration::from_millis(20));
                    Ok(())
                })
        });
        assert_eq!(run.outcome().ended(), Ended::Interrupted);
        assert!(
            (1..200).contains(&run.records.len()),
            "{rig:?} {mode:?}: {}",
            run.records.len()
        );
        let all = Rig::Sequential.run(|| ticks().end(5100.0)).records;
        assert!(
            all.starts_with(&run.records) && all[run.records.len()].time() >= run.outcome().time()
        );
        assert_eq!(
            run.outcome().stats().committed,
            20_000 + run.records.len() as u64
        );
    }
}

/// Each of 12 objects emits its id in `finish`, and then 7 and 9 fail.
#[derive(serde::Serialize)]
struct FailsToFinish;

impl Model for FailsToFinish {
    type State = ();
    type Event = ();

    fn objects(&self) -> u32 {
        12
    }

    fn init(&self, _: &mut Context<Self>) -> peekwarp::Result<()> {
        Ok(())
    }

    fn handle(&self, _: &mut (), _: &(), _: &mut Context<Self>) -> peekwarp::Result<()> {
        Ok(())
    }

    fn finish(&self, _: &(), cx: &mut Context<Self>) -> peekwarp::Result<()> {
        cx.emit("ids", &cx.id())?;
        match cx.id() {
            id @ (7 | 9) => Err(peekwarp::Error::new(format!("{id} cannot finish"))),
            _ => Ok(()),
        }
    }
}

#[test]
fn a_failure_in_finish_keeps_the_records_of_the_objects_before_it_and_no_others() {
    for rig in Rig::all().chain([Rig::Sequential]) {
        let run = rig.run(|| simulation(FailsToFinish).end(1.0));
        assert!(run.error().contains("7 cannot finish"), "{rig:?}");
        let objects: Vec<_> = run.records.iter().filter_map(Record::object).collect();
        assert_eq!(objects, Vec::from_iter(0..7), "{rig:?}");
    }
}
