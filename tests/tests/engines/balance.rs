//! Objects move to where there is time for them, and the answer stays.

use std::time::Duration;

use peekwarp_tests::rig::{Rig, simulation};
use peekwarp_tests::script::Script;

#[test]
fn a_worker_with_all_the_work_gives_objects_away() {
    // Tokens and timers that are always retracted, and slow events on the first quarter.
    let script = Script::new(
        32,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        |sum, event, cx| {
            if cx.id() < 8 {
                std::thread::sleep(Duration::from_micros(20));
            }
            *sum = sum.rotate_left(7) ^ event;
            let (to, delay) = (cx.rng().below(32), cx.rng().exponential(1.0));
            let timer = cx.send(to, 50.0, 0)?;
            cx.retract(timer)?;
            cx.send(to, delay, *sum + 1).map(drop)
        },
    );
    let make = || simulation(script.clone()).end(400.0);
    let oracle = Rig::Sequential.run(make);
    for rig in Rig::PARALLEL {
        let run = rig.run(make);
        run.assert_equals(&oracle);
        assert!(run.outcome().stats().moved > 0, "{rig:?}");
    }
    let mut pinned = peekwarp::Tuning::default();
    pinned.rebalance = false;
    assert_eq!(
        Rig::Threads(2)
            .run(|| make().tuning(pinned))
            .outcome()
            .stats()
            .moved,
        0
    );
}
