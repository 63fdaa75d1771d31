use super::*;
use crate::control::policy::forecast;

const WAYS: [Way; 2] = [way(Mode::Sequential, 1), way(Mode::Optimistic, 2)];
const ROUND: f64 = 0.001;
const RUN: f64 = 2.0;

const fn way(mode: Mode, workers_per_node: u32) -> Way {
    Way {
        mode,
        workers: Layout {
            nodes: 1,
            workers_per_node,
        },
    }
}

/// A period of one second, as each way would have it at some time.
type Periods<'a> = &'a dyn Fn(Way, f64) -> Period;

fn period(events: f64, work_each: f64) -> Period {
    Period {
        seconds: 1.0,
        events,
        work: events * work_each,
        ..Period::default()
    }
}

fn recorded(model: &str) -> impl Fn(Way, f64) -> Period {
    let lines = include_str!("recorded.txt").lines();
    let numbers = |text: &str| text.split(',').map(|n| n.parse().unwrap()).collect();
    let periods = |line: &str| line.split(' ').skip(2).map(numbers).collect();
    let ways: Vec<Vec<Vec<f64>>> = lines
        .filter(|line| line.starts_with(model))
        .map(periods)
        .collect();
    move |way, now| {
        let periods = &ways[usize::from(way == WAYS[1])];
        let at = &periods[periods.partition_point(|period| period[0] < 1e3 * now)];
        period(1e3 * at[1], 1e-9 * at[2])
    }
}

fn pinned(periods: Periods, way: Way) -> f64 {
    (0..(RUN / ROUND) as u32)
        .map(|round| ROUND * periods(way, ROUND * f64::from(round)).rate())
        .sum()
}

/// The events of a run that begins on two workers, if a change takes so many seconds.
fn chosen(periods: Periods, change: f64) -> f64 {
    let (mut chooser, mut way, mut now, mut events) = (Chooser::default(), WAYS[1], 0.0, 0.0);
    let reading = |now, events| Reading {
        now: Duration::from_secs_f64(now),
        committed: events as u64,
    };
    while now < RUN {
        let lately = periods(way, now);
        (now, events) = (now + ROUND, events + ROUND * lately.rate());
        let (other, forecast) = match way.mode {
            Mode::Sequential => (WAYS[1], forecast::optimistic(lately.work_each(), 2, 0.0)),
            _ => (WAYS[0], forecast::sequential(lately.work_each())),
        };
        let alternative = Alternative {
            way: other,
            forecast,
            switching: 2.0 * change,
        };
        let changes = match chooser.is_trying() {
            true => chooser.judge(reading(now, events)) == Some(Verdict::Lost),
            false => chooser
                .consider(reading(now, events), way, &lately, &[alternative])
                .is_some(),
        };
        if changes {
            (way, now) = (other, now + change);
            chooser.changed(reading(now, events));
        }
    }
    events
}

fn over_the_best(periods: Periods, change: f64) -> f64 {
    chosen(periods, change) / pinned(periods, WAYS[0]).max(pinned(periods, WAYS[1]))
}

#[test]
fn recorded_runs_keep_up_with_one_worker_and_with_their_best_way() {
    for model in ["shop", "ising", "airport", "pcs"] {
        let periods = recorded(model);
        let alone = chosen(&periods, 0.001) / pinned(&periods, WAYS[0]);
        let best = over_the_best(&periods, 0.001);
        assert!(alone > 0.97 && best > 0.95, "{model}: {alone}, {best}");
    }
}

#[test]
fn a_way_that_always_looks_good_and_loses_costs_little() {
    for factor in [0.003, 0.5, 0.9] {
        // Long events, so that two workers are forecast to gain most.
        let periods = |way: Way, _| period(if way == WAYS[0] { 1e5 } else { factor * 1e5 }, 1e-5);
        let share = over_the_best(&periods, 0.001);
        assert!(share > 0.96, "{factor}: {share}");
    }
}

#[test]
fn a_run_follows_a_machine_that_becomes_busy_and_one_that_becomes_idle() {
    for is_busy_first in [false, true] {
        let periods = |way: Way, now| match (way == WAYS[0], (now < 0.4) == is_busy_first) {
            (true, _) => period(1e6, 1e-6),
            (false, true) => period(0.1e6, 1e-6),
            (false, false) => period(1.9e6, 1e-6),
        };
        assert!(
            chosen(&periods, 0.001) > 1.08 * pinned(&periods, WAYS[0]),
            "{is_busy_first}"
        );
    }
}

#[test]
fn workers_that_were_shed_in_a_bad_moment_come_back_by_their_forecast() {
    let periods = |way: Way, now| match (way == WAYS[0], now < 0.15) {
        (true, _) => period(1e6, 1e-6),
        (false, true) => period(0.45e6, 1e-6),
        (false, false) => period(1.8e6, 1e-6),
    };
    assert!(over_the_best(&periods, 0.001) > 0.85);
}

#[test]
fn a_change_that_is_expensive_is_not_made_for_a_doubt() {
    let periods = |way: Way, _| period(if way == WAYS[0] { 1e6 } else { 1.9e6 }, 1e-6);
    assert!(over_the_best(&periods, 0.1) > 0.999);
    assert!((0.98..0.999).contains(&over_the_best(&periods, 0.001)));
}

#[test]
fn a_trial_forgives_one_stall_and_not_two() {
    let verdict = |stalls: u64| {
        let mut trial = Trial::new(WAYS, Reading::default(), [1e6; 2], 0.1, LEAST_LOSS);
        let reading = |round: u64| Reading {
            now: Duration::from_millis(round + 10 * round.min(stalls)),
            committed: 1500 * round,
        };
        (1..)
            .find_map(|round| trial.judge(reading(round)))
            .unwrap()
            .verdict
    };
    assert_eq!([1, 2].map(verdict), [Verdict::Won, Verdict::Lost]);
}

/// When a run whose two workers have this `rate` first tries one, if that has this `forecast`.
fn first_trial(mut chooser: Chooser, rate: f64, forecast: f64, switching: f64) -> f64 {
    let alone = Alternative {
        way: WAYS[0],
        forecast,
        switching,
    };
    let begins = |now: &f64| {
        let reading = Reading {
            now: Duration::from_secs_f64(*now),
            committed: (now * rate) as u64,
        };
        (chooser.consider(reading, WAYS[1], &period(rate, 1e-6), &[alone])).is_some()
    };
    let times = (1..100_000).map(|round| ROUND * f64::from(round));
    times.into_iter().find(begins).unwrap()
}

#[test]
fn a_way_that_is_many_times_faster_does_not_wait_for_the_price_of_its_return() {
    let when = |forecast| first_trial(Chooser::default(), 1e4, forecast, 0.1);
    assert!(when(1e6) < 0.01 && when(2e4) > 0.1);
}

#[test]
fn one_worker_is_tried_once_though_the_budget_is_overdrawn() {
    let mut chooser = Chooser::default();
    chooser.spend(Duration::from_secs(1));
    assert!(first_trial(chooser, 1e6, 0.8e6, 0.001) < 1.0);
}
