//! A run's report: one HTML file, with no script and nothing to fetch.

use std::fmt::{self, Display, Formatter};

use indicatif::HumanCount;
use serde_json::Value;

use super::answer::{self, Replicated};
use super::chart::{Chart, Series};
use super::curves::Plot;
use super::grid::Grid;
use super::spending::{Spending, duration, percent};
use super::{modes, statistics};
use crate::Stats;
use crate::cli::experiment::figures::Estimates;
use crate::outcome::breakdown::{Breakdown, LENGTH_CLASSES, Moment};
use crate::outcome::mode::Diagnosis;
use crate::toolkit::Estimate;
use crate::toolkit::statistics::Statistics;

/// Every report begins so.
pub const START: &str = "<!doctype html>\n<!-- Peekwarp report -->\n";
const STYLE: &str = include_str!("page.css");
/// More workers share rows.
const MOST_ROWS: usize = 32;
const CULPRITS: usize = 8;
/// The class and the name of each of [`Spending::parts`].
const PARTS: [(&str, &str); 5] = [
    ("useful", "useful*"),
    ("undone", "undone*"),
    ("saving", "saving state"),
    ("communicating", "communicating"),
    ("idle", "idle"),
];

pub struct Page<'a> {
    pub model: &'a str,
    pub command: &'a str,
    /// When and why the run ended.
    pub ending: &'a str,
    /// The simulated time at which it did.
    pub time: f64,
    pub stats: &'a Stats,
    pub diagnosis: &'a Diagnosis,
    pub breakdown: &'a Breakdown,
    pub results: &'a Value,
    pub plots: &'a [Plot],
    pub statistics: &'a Statistics,
    /// What stands above them.
    pub statistics_heading: &'a str,
    /// Whether the seconds are those of a virtual clock.
    pub is_virtual: bool,
    pub preempts: bool,
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let engine = match self.breakdown.workers.len() {
            0 => "the sequential engine".to_owned(),
            1 => "1 worker".to_owned(),
            workers => format!("{} workers", HumanCount(workers as u64)),
        };
        let clock = if self.is_virtual { ", simulated" } else { "" };
        begin(
            f,
            self.model,
            &format!(" on {engine}{clock}"),
            self.command,
            self.ending,
        )?;
        let results = Estimates::exact(self.results);
        if !results.all.is_empty() {
            let grids = Grid::all_of(self.results, &results);
            section(f, "The model's results", |f| {
                answer::results(f, &grids, &results)
            })?;
        }
        let run = Replicated {
            name: String::new(),
            runs: vec![self.plots],
        };
        answer::charts(
            f,
            "Over time",
            &answer::over_time(&[run], Estimate::CONFIDENCE),
        )?;
        if !self.statistics.is_empty() {
            section(
                f,
                &format!("The model's {}", self.statistics_heading),
                |f| statistics::html(f, self.statistics),
            )?;
        }
        self.figures(f)?;
        section(f, "What limits this run", |f| {
            let warnings = modes::warnings(self.stats, self.diagnosis);
            list(f, warnings.into_iter().chain(self.limits()))
        })?;
        if self.stats.accesses > 0 {
            section(f, "Accesses to other objects' states", |f| self.accesses(f))?;
        }
        if self.breakdown.workers.is_empty() {
            section(f, "GVT over time", |f| self.gvt(f, (1000, 240)))?;
            return writeln!(f, "</main>\n</html>");
        }
        section(f, "How the events were run", |f| list(f, self.modes()))?;
        writeln!(f, "<div class=\"pair\">")?;
        section(f, "Each worker's time", |f| self.workers(f))?;
        section(f, "GVT over time", |f| self.gvt(f, (500, 250)))?;
        section(f, "Lengths of rollbacks", |f| self.lengths(f))?;
        section(f, "Objects that cause most rollbacks", |f| self.sources(f))?;
        writeln!(f, "</div>")?;
        let preemption = Text(&self.preemption());
        section(f, "What preemption saved*", |f| {
            write!(f, "<p>{preemption}</p>")
        })?;
        section(f, "* Estimated, not measured", |f| list(f, self.caveats()))?;
        writeln!(f, "</main>\n</html>")
    }
}

/// Up to the end of the header. The heading is the model's name and the `rest`.
pub(super) fn begin(
    f: &mut Formatter<'_>,
    model: &str,
    rest: &str,
    command: &str,
    note: &str,
) -> fmt::Result {
    let (model, command, note) = (Text(model), Text(command), Text(note));
    writeln!(
        f,
        "{START}<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{model}: Peekwarp report</title>\n<style>\n{STYLE}</style>\n<main>\n\
         <header><h1>{model}{rest}</h1><p><code>{command}</code></p><p>{note}</p></header>"
    )
}

impl Page<'_> {
    pub(super) fn spending(&self) -> Spending {
        self.breakdown.workers.iter().sum()
    }

    fn figures(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let stats = self.stats;
        let count = |count| HumanCount(count).to_string();
        let clock = if self.is_virtual {
            "virtual time"
        } else {
            "wall time"
        };
        write!(f, "<dl>")?;
        for (name, value) in [
            ("committed events", count(stats.committed)),
            (clock, duration(stats.seconds)),
            ("events a second", count(stats.event_rate() as u64)),
            ("efficiency", percent(stats.efficiency())),
            ("rollbacks", count(stats.rollbacks)),
            ("events preempted", count(stats.preempted)),
        ] {
            write!(f, "<div><dt>{name}</dt><dd>{value}</dd></div>")?;
        }
        writeln!(f, "</dl>")
    }

    fn modes(&self) -> Vec<String> {
        let usages = modes::usages(self.stats, self.diagnosis).into_iter();
        let usages = usages.map(|mode| format!("{} {}: {}.", mode.share, mode.name, mode.why));
        let recoveries = (self.stats.recoveries > 0).then(|| {
            format!(
                "Returns to a recovery point: {}.",
                HumanCount(self.stats.recoveries)
            )
        });
        usages.chain(recoveries).collect()
    }

    fn workers(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut workers = self.breakdown.workers.clone();
        workers.sort_by_key(|time| time.worker);
        write!(f, "<table>")?;
        for group in workers.chunks(workers.len().div_ceil(MOST_ROWS)) {
            let spending: Spending = group.iter().sum();
            match (group[0].worker, group[group.len() - 1].worker) {
                (first, last) if first == last => write!(f, "<tr><th>worker {first}</th>")?,
                (first, last) => write!(f, "<tr><th>{first} to {last}</th>")?,
            }
            write!(f, "<td class=\"wide\"><div class=\"bar\">")?;
            for ((class, name), seconds) in PARTS.into_iter().zip(spending.parts()) {
                let share = spending.share(seconds);
                let (width, share) = (100.0 * share, percent(share));
                let (time, label) = (duration(seconds), if width < 8.0 { "" } else { &share });
                write!(
                    f,
                    "<span class=\"{class}\" style=\"width:{width:.2}%\" title=\"{name}: {share}, {time}\">{label}</span>"
                )?;
            }
            writeln!(f, "</div></td></tr>")?;
        }
        write!(f, "</table><p class=\"legend\">")?;
        let all = self.spending();
        for ((class, name), seconds) in PARTS.into_iter().zip(all.parts()) {
            let share = percent(all.share(seconds));
            writeln!(f, "<span><i class=\"{class}\"></i>{name} {share}</span>")?;
        }
        write!(f, "</p>")
    }

    fn gvt(&self, f: &mut Formatter<'_>, size: (u32, u32)) -> fmt::Result {
        // The sequential engine gets its virtual time only once it has ended.
        let by_events = self.is_virtual && self.breakdown.workers.is_empty();
        let last = Moment {
            seconds: self.stats.seconds,
            gvt: self.time,
            committed: self.stats.committed,
        };
        let point = |moment: &Moment| match by_events {
            true => (moment.committed as f64, Estimate::exact(moment.gvt)),
            false => (moment.seconds, Estimate::exact(moment.gvt)),
        };
        let moments = self.breakdown.timeline.moments.iter().chain([&last]);
        let x_label = match (by_events, self.is_virtual) {
            (true, _) => "committed events",
            (_, true) => "virtual seconds",
            (_, false) => "wall seconds",
        };
        let chart = Chart {
            x_label: x_label.to_owned(),
            y_label: "simulated time".to_owned(),
            series: vec![Series {
                name: String::new(),
                points: moments.map(point).collect(),
            }],
            ..Chart::default()
        };
        f.write_str(&chart.svg_of_size(size))
    }

    fn lengths(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let lengths = &self.breakdown.lengths;
        let classes = lengths.iter().rposition(|count| *count > 0);
        let row = |class: usize| {
            let label = match (1u32 << class, class + 1 == LENGTH_CLASSES) {
                (1, _) => "1".to_owned(),
                (least, true) => format!("{least} or more"),
                (least, false) => format!("{least} to {}", 2 * least - 1),
            };
            (label, lengths[class])
        };
        let rows: Vec<_> = (0..classes.map_or(0, |last| last + 1)).map(row).collect();
        bars(
            f,
            ["events undone", "rollbacks"],
            &rows,
            self.stats.rollbacks,
        )
    }

    fn sources(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let sources = &self.breakdown.sources;
        let worst = sources.first(CULPRITS).into_iter();
        let rows = worst.map(|(object, rollbacks)| (object.to_string(), rollbacks));
        bars(
            f,
            ["sender", "rollbacks"],
            &rows.collect::<Vec<_>>(),
            self.stats.rollbacks,
        )?;
        let bound = match sources.is_partial {
            true => " With this many senders, each count is a lower bound.",
            false => "",
        };
        write!(
            f,
            "<p class=\"note\">The sender of the late message or anti-message.{bound}</p>"
        )
    }

    fn accesses(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (
            Stats {
                accesses,
                crossed_accesses,
                ..
            },
            touched,
        ) = (*self.stats, &self.breakdown.touched);
        let bound = if touched.is_partial {
            " With this many objects, each count is a lower bound."
        } else {
            ""
        };
        let share = percent(crossed_accesses as f64 / accesses as f64);
        writeln!(
            f,
            "<p>{} reads and writes, of which {} ({share}) were between workers.{bound}</p>",
            HumanCount(accesses),
            HumanCount(crossed_accesses)
        )?;
        let rows = touched
            .first(CULPRITS)
            .into_iter()
            .map(|(object, times)| (object.to_string(), times));
        bars(
            f,
            ["most touched", "accesses"],
            &rows.collect::<Vec<_>>(),
            accesses,
        )
    }

    fn caveats(&self) -> [&'static str; 3] {
        [
            "Events are timed in bursts, not one by one. Their time is split into useful and undone \
             by their counts, with a stopped event taken as half done. Undone also has the measured \
             time of the rollbacks.",
            "An event's time includes its sends, its checks, and the copy of a small state that has \
             no heap. Communicating is all other work between bursts: messages, GVT, committing, \
             samples and output.",
            match self.is_virtual {
                true => "All times follow from the costs in the cluster file. None was measured.",
                false => {
                    "Counts are exact, and the other times are by the wall clock: a worker that \
                     lost its core counts that time for what it was doing."
                }
            },
        ]
    }
}

/// A table of counts, with their shares of `all`.
fn bars(
    f: &mut Formatter<'_>,
    [heading, counted]: [&str; 2],
    rows: &[(String, u64)],
    all: u64,
) -> fmt::Result {
    let Some(most) = rows.iter().map(|(_, count)| *count).max() else {
        return write!(f, "<p>There were none.</p>");
    };
    writeln!(
        f,
        "<table><thead><tr><th>{heading}</th><td></td><th>{counted}</th><th>share</th></tr></thead>"
    )?;
    for (label, count) in rows {
        let width = 100.0 * *count as f64 / most as f64;
        let share = percent(*count as f64 / all as f64);
        writeln!(
            f,
            "<tr><th>{label}</th><td class=\"wide\"><div class=\"bar\"><span class=\"undone\" \
                 style=\"width:{width:.2}%\"></span></div></td><td>{}</td><td>{share}</td></tr>",
            HumanCount(*count)
        )?;
    }
    write!(f, "</table>")
}

pub(super) fn section(
    f: &mut Formatter<'_>,
    title: &str,
    body: impl FnOnce(&mut Formatter<'_>) -> fmt::Result,
) -> fmt::Result {
    writeln!(f, "<section><h2>{title}</h2>")?;
    body(f)?;
    writeln!(f, "</section>")
}

fn list(f: &mut Formatter<'_>, items: impl IntoIterator<Item: AsRef<str>>) -> fmt::Result {
    write!(f, "<ul>")?;
    for item in items {
        writeln!(f, "<li>{}</li>", Text(item.as_ref()))?;
    }
    write!(f, "</ul>")
}

/// Shows as itself between tags.
pub(super) struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            _ if c.is_control() => c.escape_debug().fmt(f),
            _ => c.fmt(f),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::outcome::breakdown::WorkerTime;

    /// The page of a run whose workers each ran events for a second, and did what `more` adds.
    fn page(text: &str, workers: u32, more: impl Fn(&mut WorkerTime)) -> String {
        let time = |worker| {
            let mut time = WorkerTime {
                worker,
                running: Duration::from_secs(1),
                executed: 100,
                ..WorkerTime::default()
            };
            more(&mut time);
            time
        };
        let page = Page {
            model: text,
            command: text,
            ending: text,
            time: 1.0,
            stats: &Stats {
                committed: 100,
                executed: 100,
                seconds: 1.0,
                ..Stats::default()
            },
            diagnosis: &Diagnosis::default(),
            breakdown: &Breakdown {
                workers: (0..workers).map(time).collect(),
                ..Breakdown::default()
            },
            is_virtual: false,
            results: &Value::Null,
            plots: &[],
            statistics: &Statistics::new(),
            statistics_heading: "",
            preempts: true,
        };
        page.to_string()
    }

    #[test]
    fn a_users_text_stays_text() {
        let page = page("</title><script>&", 2, |_| {});
        assert!(!page.contains("<script"));
        assert_eq!(page.matches("&lt;/title&gt;&lt;script&gt;&amp;").count(), 4);
    }

    #[test]
    fn thousands_of_workers_share_rows() {
        let page = page("", 4096, |_| {});
        assert!(page.contains("3968 to 4095") && page.len() < 50_000);
    }

    #[test]
    fn the_largest_loss_is_named() {
        const SECOND: Duration = Duration::from_secs(1);
        let says = |words: &str, more: fn(&mut WorkerTime)| {
            let page = page("", 2, more);
            assert!(page.contains(words), "no {words:?} in {page}");
        };
        says("events themselves are the limit", |_| {});
        says("40% went to work that was undone", |time| time.undone = 40);
        says("50% went to saving", |time| time.saving = SECOND);
        says("50% went to messages", |time| time.communicating = SECOND);
        says("50% was idle, mostly with no", |time| time.starved = SECOND);
        says("too far ahead", |time| time.held_back = SECOND);
        says("worker 1 did 2.0 times", |time| time.running *= time.worker);
    }
}
