//! Objects move to where there is time for them, and the answer stays.

use std::time::Duration;

use peekwarp::{Mode, Result, Stats, Tuning};
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::{Cx, Script};

/// A balancer on the real clock reacts in its own time. So a test tries these ends until it has.
pub const LONGER_AND_LONGER: [f64; 5] = [25.0, 100.0, 400.0, 1600.0, 6400.0];

/// Tokens and timers that are always retracted. The first quarter's events also do the `work`.
fn lopsided(work: fn(&mut Cx) -> Result<()>) -> Script {
    Script::new(
        32,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        move |sum, event, cx| {
            if cx.id() < 8 {
                work(cx)?;
            }
            *sum = sum.rotate_left(7) ^ event;
            let (to, delay) = (cx.rng().below(32), cx.rng().exponential(1.0));
            let timer = cx.send(to, 50.0, 0)?;
            cx.retract(timer)?;
            cx.send(to, delay, *sum + 1).map(drop)
        },
    )
}

/// The mode is pinned, since a change of mode would move objects too.
fn run(rig: Rig, script: &Script, end: f64, tuning: Tuning) -> Stats {
    let run = rig.run(|| simulation(script.clone()).end(end).tuning(tuning));
    run.assert_equals(&Rig::Sequential.run(|| simulation(lopsided(|_| Ok(()))).end(end)));
    let stats = *run.outcome().stats();
    assert_eq!(stats.optimistic(), stats.committed, "{rig:?}");
    stats
}

#[test]
fn a_worker_with_all_the_work_gives_objects_away_and_the_run_gains() {
    let (script, balanced) = (lopsided(|cx| cx.spend(50.0)), pinned(Mode::Optimistic));
    let mut fixed = balanced;
    fixed.rebalance = false;
    for rig in [Rig::Simulated(1, 2), Rig::Simulated(2, 1)] {
        let [balanced, fixed] = [balanced, fixed].map(|tuning| run(rig, &script, 400.0, tuning));
        assert!(balanced.moved > 0 && fixed.moved == 0, "{rig:?}");
        assert!(balanced.seconds < fixed.seconds, "{balanced:?} {fixed:?}");
    }
}

#[test]
fn objects_move_on_every_backend() {
    let script = lopsided(|_| {
        std::thread::sleep(Duration::from_micros(20));
        Ok(())
    });
    for rig in Rig::PARALLEL {
        let moves = |end| run(rig, &script, end, pinned(Mode::Optimistic)).moved > 0;
        assert!(LONGER_AND_LONGER.into_iter().any(moves), "{rig:?}");
    }
}
