//! The first time of a run, the last, and one that is too large.

use peekwarp::{Ended, RunError, Simulation};
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::Script;

#[test]
fn an_end_that_is_a_decimal_multiple_of_the_period_has_its_sample() {
    let script = Script::endless(4).sampled(0.1, |_, cx| cx.emit("samples", &cx.now()));
    let times = |end: f64| -> Vec<_> {
        let records = everywhere(|| simulation(script.clone()).end(end)).records;
        records
            .iter()
            .filter(|record| record.stream() == "samples")
            .map(|record| record.time())
            .collect()
    };
    assert_eq!(times(0.3), [0.0, 0.1, 0.2, 0.3]);
    assert_eq!(times(0.2999), [0.0, 0.1, 0.2]);
    assert_eq!(times(0.4), [0.0, 0.1, 0.2, 3.0 * 0.1, 0.4]);
}

#[test]
fn a_late_start_moves_init_and_the_samples() {
    const START: f64 = 1.7e9;
    let script = Script::new(
        3,
        |cx| {
            cx.emit("log", &"init")?;
            cx.send(0, 0.0, 0).map(drop)
        },
        |count, _, cx| {
            *count += 1;
            cx.send((cx.id() + 1) % 3, 60.0, 0).map(drop)
        },
    );
    let script = script.starting_at(START).sampled(3600.0, |counts, cx| {
        cx.emit("log", &counts.iter().sum::<u64>())
    });
    let run = everywhere(|| simulation(script.clone()).end(START + 7200.0));
    let log: Vec<_> = run
        .records
        .iter()
        .map(|record| (record.time() - START, record.json()))
        .collect();
    let init = (0.0, "\"init\"");
    assert_eq!(
        log,
        [
            init,
            init,
            init,
            (0.0, "0"),
            (3600.0, "180"),
            (7200.0, "360")
        ]
    );
    assert_eq!(
        Simulation::new(script.clone())
            .end(START + 100.0)
            .verify()
            .unwrap()
            .events,
        6
    );
    let early = simulation(script).end(5.0).run();
    assert!(matches!(early, Err(RunError::Input(why)) if why.contains("1700000000 or more")));

    let idle = Script::new(2, |_| Ok(()), |_, _, _| Ok(())).starting_at(START);
    let run = everywhere(|| simulation(idle.clone()));
    assert_eq!(
        (run.outcome().ended(), run.outcome().time()),
        (Ended::NoEvents, START)
    );
    let failing =
        Script::new(2, |cx| cx.send(7, 1.0, 0).map(drop), |_, _, _| Ok(())).starting_at(START);
    assert!(
        everywhere(|| simulation(failing.clone()))
            .error()
            .contains("at time 1700000000, in `init`")
    );
}

#[test]
fn a_time_that_overflows_is_called_so_in_few_digits() {
    let leap = |cx: &mut peekwarp::Context<Script>| cx.send(0, 1e308, 0).map(drop);
    let error = Rig::Sequential
        .run(|| simulation(Script::new(1, leap, move |_, _, cx| leap(cx))))
        .error();
    assert!(
        error.starts_with("object 0 failed at time 1e308,")
            && error.contains("time 1e308 and the delay 1e308 overflows"),
        "{error}"
    );
}
