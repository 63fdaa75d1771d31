//! In which modes a run went, and why, in words.

use super::spending::percent;
use crate::Stats;
use crate::outcome::mode::{Bottleneck, Diagnosis, Reason};

/// A run shorter than this many seconds has not been measured well enough for a warning.
const SHORT_RUN: f64 = 0.02;
/// The estimate of a speed-up is rough, and must be under this to be mentioned.
const SLOWER: f64 = 0.95;

/// A mode in which some events ran.
pub struct Usage {
    pub name: &'static str,
    pub share: String,
    pub why: String,
}

/// The most used first. There are none for the sequential engine, which has no choice.
pub fn usages(stats: &Stats, diagnosis: &Diagnosis) -> Vec<Usage> {
    let mut modes = [
        ("sequential", stats.sequential, diagnosis.sequential),
        ("conservative", stats.conservative, diagnosis.conservative),
        ("optimistic", stats.optimistic(), diagnosis.optimistic),
        ("shared", stats.shared, diagnosis.shared),
    ];
    modes.sort_by_key(|(_, events, _)| std::cmp::Reverse(*events));
    let has_choice = modes.iter().any(|(_, _, reason)| reason.is_some());
    let used = modes
        .into_iter()
        .filter(|(_, events, _)| *events > 0 && has_choice);
    used.map(|(name, events, reason)| Usage {
        name,
        share: percent(events as f64 / stats.committed as f64),
        // A trial may outlast the run, and a snapshot keeps only the counts.
        why: reason.map_or("in a trial, or before a resume".to_owned(), why),
    })
    .collect()
}

fn why(reason: Reason) -> String {
    match reason {
        Reason::Lookahead(delay) => {
            let delay: f64 = format!("{delay:.1e}").parse().unwrap_or(delay);
            return format!("messages between objects had delays of about {delay:?} or more");
        }
        Reason::Pinned => "the tuning or a schedule chose it",
        Reason::OneWorker => "there was one worker, or one core",
        Reason::Start => "a run begins so, until it has been measured",
        Reason::Trial => "it was tried, and was slower",
        Reason::Faster => "it was faster than the modes that were tried against it",
        Reason::Generations => "many events share a time, and cannot affect each other",
        Reason::LongEvents => "events are long, so the log costs little and preemption may pay",
        Reason::VeryLongEvents => "events are long enough for any thread to take the earliest",
        Reason::DearToShare => {
            "events are too short, or states too large, for threads to share them"
        }
        Reason::NoLookahead => "delays between objects are too short for windows",
        Reason::Accesses => "events touch the states of other groups, so there are no windows",
        Reason::NoRoom => "the memory budget has no room for a recovery point",
        Reason::Apart => "objects hardly ever send each other messages",
        Reason::Recovery => "to pass a straggler, a stop or a failure",
    }
    .to_owned()
}

/// What a user should know before all else: that the workers were of no use, and what held them back.
pub fn warnings(stats: &Stats, diagnosis: &Diagnosis) -> Vec<String> {
    let crowded = diagnosis
        .crowding
        .map(|crowding| format!("{crowding}. Use fewer workers, or allow more cores."));
    let memory = diagnosis.is_held_back_by_memory().then(|| {
        "The memory budget held the run back: with a larger --memory it could be faster.".to_owned()
    });
    let certain = crowded.into_iter().chain(memory);
    // Workers that take turns mislead the other measurements.
    if stats.seconds < SHORT_RUN || diagnosis.crowding.is_some() {
        return certain.collect();
    }
    let has_retreated =
        diagnosis.sequential == Some(Reason::Faster) && stats.sequential > stats.committed / 2;
    let alone = match diagnosis.speed_up {
        _ if has_retreated => Some(
            "One worker is faster than several here, so most of the run used only one.".to_owned(),
        ),
        Some(speed_up) if speed_up < SLOWER && stats.sequential < stats.committed / 2 => {
            Some(format!(
                "One worker would be faster: these reached an estimated {} of its speed.",
                percent(speed_up)
            ))
        }
        _ => None,
    };
    let held = diagnosis.bottleneck.map(|Bottleneck { object, share }| {
        format!(
            "Object {object} holds the run back: its events take about {} of the time, so no number of \
             workers can gain more than {:.1} times. Split it if you can.",
            percent(share),
            1.0 / share
        )
    });
    certain.chain(alone).chain(held).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATS: Stats = Stats {
        accesses: 0,
        crossed_accesses: 0,
        committed: 1000,
        executed: 1000,
        revoked: 0,
        rollbacks: 0,
        preempted: 0,
        forced: 0,
        crossed: 0,
        moved: 0,
        sequential: 0,
        conservative: 990,
        shared: 0,
        unlogged: 0,
        recoveries: 0,
        seconds: 1.0,
    };

    #[test]
    fn each_mode_that_ran_has_its_share_and_its_reason() {
        let diagnosis = Diagnosis {
            conservative: Some(Reason::Lookahead(0.100_003)),
            optimistic: Some(Reason::Start),
            ..Diagnosis::default()
        };
        let [first, second] = &usages(&STATS, &diagnosis)[..] else {
            panic!("two modes ran")
        };
        assert_eq!(
            (first.name, &*first.share, &*second.share),
            ("conservative", "99.0%", "1.0%")
        );
        assert!(first.why.contains("about 0.1 or more"), "{}", first.why);
        assert!(usages(&STATS, &Diagnosis::default()).is_empty());
    }

    #[test]
    fn only_a_loss_is_warned_of() {
        let with = |speed_up| {
            warnings(
                &STATS,
                &Diagnosis {
                    speed_up: Some(speed_up),
                    ..Diagnosis::default()
                },
            )
        };
        assert!(with(1.4).is_empty());
        assert!(with(0.6)[0].starts_with("One worker would be faster"));
    }
}
