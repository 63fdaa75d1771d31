//! A few plain sentences on what limits a run.

use super::page::Page;
use super::spending::{Spending, duration, percent};

/// A loss below this share of the workers' time is not worth a sentence, unless it is the largest.
const NOTABLE: f64 = 0.1;
/// A run that is this useful has no limit but its events.
const NEARLY_ALL: f64 = 0.9;
/// How much more than the mean the busiest worker may do before the load counts as uneven.
const UNEVEN: f64 = 1.2;
/// Events shorter than this many seconds are over before a preemption could save much.
const SHORT_EVENT: f64 = 5e-6;
/// A run shorter than this many seconds is mostly its start and its end.
const SHORT_RUN: f64 = 0.05;

impl Page<'_> {
    pub(super) fn limits(&self) -> Vec<String> {
        if self.stats.committed == 0 {
            return vec!["No event ran.".to_owned()];
        }
        let event = duration(self.event_seconds());
        let workers = self.breakdown.workers.len();
        if workers == 0 {
            return vec![format!(
                "The sequential engine runs each event once, on one core, so only the events limit \
                 it. They take {event} each on average."
            )];
        }
        let all = self.spending();
        let useful = all.share(all.useful);
        let mut sentences = vec![format!(
            "About {} of the workers' time went to events that stand. An event takes {event} on average.",
            percent(useful),
        )];
        // Events take longer among workers that contend, so that share is not the gain.
        let gain = self
            .diagnosis
            .speed_up
            .filter(|_| workers > 1 && self.stats.sequential <= self.stats.committed / 2);
        sentences.extend(gain.map(|gain| format!("The {workers} workers were an estimated {gain:.1} times as fast as one. `compare` measures that.")));
        // Some then rested on purpose or waited for a core, which the warnings say.
        if workers > 1 && self.stats.sequential > self.stats.committed / 2
            || self.diagnosis.crowding.is_some()
        {
            return sentences;
        }
        if useful >= NEARLY_ALL {
            sentences.push(
                "The events themselves are the limit: make them cheaper, or add workers."
                    .to_owned(),
            );
        } else {
            sentences.extend(self.losses(&all));
        }
        sentences.extend(self.imbalance(&all));
        if !self.is_virtual && self.stats.seconds < SHORT_RUN {
            sentences.push("The run is too short for these shares to mean much.".to_owned());
        }
        sentences
    }

    /// The notable losses, the largest first.
    fn losses(&self, all: &Spending) -> Vec<String> {
        // A stopped event sends nothing.
        let finished = self.stats.executed.saturating_sub(self.stats.preempted);
        let sent = finished.max(self.stats.crossed) as f64;
        let crossed = percent(self.stats.crossed as f64 / sent);
        let undone = format!(
            "went to work that was undone. {crossed} of events cross between workers, and only \
             those start rollbacks: place objects that talk on one worker, or give their messages \
             longer delays"
        );
        let saving = "went to saving states. Make the state smaller, or give the messages between \
                      objects a least delay, so that no state need be saved";
        let communicating = format!(
            "went to messages, GVT and committing. {crossed} of events cross between workers: a \
             placement with fewer crossings, or fewer workers, would cut that"
        );
        let idle = match all.held_back > all.idle / 2.0 {
            true => {
                "was idle, mostly with events to run but too far ahead of GVT or short of memory. \
                 A slower worker, a slow network or too few free cores holds the others back"
            }
            false => {
                "was idle, mostly with no event to run. The model has too few events at a time for \
                 this many workers, or they are on few of them"
            }
        };
        let mut losses = [
            (all.undone, undone.as_str()),
            (all.saving, saving),
            (all.communicating, &communicating),
            (all.idle, idle),
        ]
        .map(|(seconds, why)| (all.share(seconds), why));
        losses.sort_by(|a, b| b.0.total_cmp(&a.0));
        let notable = losses.iter().filter(|(share, _)| *share >= NOTABLE).count();
        let sentence = |(share, why): &(f64, &str)| format!("{} {why}.", percent(*share));
        losses.iter().take(notable.max(1)).map(sentence).collect()
    }

    fn imbalance(&self, all: &Spending) -> Option<String> {
        let workers = self.breakdown.workers.iter();
        let useful = workers.map(|time| (Spending::of(time).useful, time.worker));
        let (most, worker) = useful.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let ratio = most * self.breakdown.workers.len() as f64 / all.useful;
        (ratio > UNEVEN).then(|| {
            format!(
                "The load is uneven: worker {worker} did {ratio:.1} times the mean useful work, so \
                 this placement allows a speed-up of about {:.1} at most.",
                all.useful / most
            )
        })
    }

    pub(super) fn preemption(&self) -> String {
        let (stats, all) = (self.stats, self.spending());
        match stats.preempted {
            0 if stats.rollbacks == 0 => "Nothing was rolled back, so nothing was stopped.".into(),
            0 if !self.preempts => "Preemption was off.".into(),
            0 if self.event_seconds() < SHORT_EVENT => {
                "No event was stopped: these are too short for that to save anything.".into()
            }
            0 => "No event was stopped. A long handler should call cx.check() as it goes.".into(),
            _ => format!(
                "{} of rollbacks stopped a running event ({} in all, {} by the timer). If each was \
                 half done, that saved about {}, or {} of the workers' time. The subcommand \
                 compare measures the real gain.",
                percent(stats.preempted_share()),
                indicatif::HumanCount(stats.preempted),
                indicatif::HumanCount(stats.forced),
                duration(all.spared),
                percent(all.share(all.spared))
            ),
        }
    }

    fn event_seconds(&self) -> f64 {
        let workers = &self.breakdown.workers;
        let (seconds, events) = match workers.is_empty() {
            true => (self.stats.seconds, self.stats.executed),
            false => {
                let stands = workers.iter().map(|w| w.executed.saturating_sub(w.undone));
                (self.spending().useful, stands.sum())
            }
        };
        seconds / events.max(1) as f64
    }
}
