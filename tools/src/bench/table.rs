//! Runs the rows in turns, and prints them.

use peekwarp::cli::{self, Error};

use super::contender::{self, Contender, Measurement};
use super::median;
use super::rows::{self, Goal, Row};

const LEGEND: &str =
    "\"Two at once\" is the rate of two independent runs of the baseline over that of one.";

const HEADER: &str = "\
| workload | ratio | range | two at once | goal | events/s | baseline | efficiency | peak memory | baseline |
| --- | ---: | ---: | ---: | --- | ---: | ---: | ---: | ---: | ---: |";

/// A run and the run of its baseline next to it.
struct Turn {
    ours: Measurement,
    baseline: Measurement,
    /// Two copies of the baseline at once: what the machine gave a second core at the time.
    two_at_once: Option<Measurement>,
}

pub fn print(turns: u32, only: &str) -> Result<(), Error> {
    let mut rows = rows::all();
    rows.retain(|row| {
        format!("{}: {}", row.section, row.name)
            .to_lowercase()
            .contains(&only.to_lowercase())
    });
    if rows.is_empty() {
        return Err(Error::input(format!(
            "no row's section or name contains {only:?}"
        )));
    }
    if cfg!(debug_assertions) {
        eprintln!("warning: this is not a release build, so the figures mean little");
    }
    let cores = std::thread::available_parallelism().map_err(Error::failed)?;
    cli::print(format_args!(
        "Medians of {turns} turns on {cores} cores. {LEGEND}\n\n{HEADER}\n"
    ))?;
    let mut failures = 0;
    for section in rows.chunk_by(|one, next| one.section == next.section) {
        cli::print(format_args!(
            "| **{}** |{}\n",
            section[0].section,
            " |".repeat(9)
        ))?;
        for row in section {
            let cells = take_turns(row, turns);
            failures += u32::from(cells.is_err());
            let cells = cells.map_or_else(
                |error| format!("{error}{}", " |".repeat(8)),
                |turns| summary(row.goal, &turns),
            );
            cli::print(format_args!("| {} | {cells} |\n", row.name))?;
        }
    }
    cli::print("\n| workload | `peekwarp` | baseline |\n| --- | --- | --- |\n")?;
    for row in &rows {
        cli::print(format_args!(
            "| {} | {} | {} |\n",
            row.name, row.ours, row.baseline
        ))?;
    }
    match failures {
        0 => Ok(()),
        _ => Err(Error::failed(format!(
            "{failures} of the {} rows could not be run",
            rows.len()
        ))),
    }
}

fn take_turns(row: &Row, turns: u32) -> Result<Vec<Turn>, contender::Error> {
    let folder = tempfile::tempdir()?;
    row.ours.prepare(folder.path())?;
    row.baseline.prepare(folder.path())?;
    let measure = |contender: &Contender| {
        contender
            .measure(folder.path())
            .map_err(|error| format!("{contender} failed: {error}"))
    };
    let measure_two = || {
        let two = row
            .is_speed_up()
            .then(|| row.baseline.measure_two(folder.path()));
        two.transpose()
            .map_err(|error| format!("{}, twice at once, failed: {error}", row.baseline))
    };
    // Every other turn runs backwards, so that a drift in the machine's speed favours none.
    let take_turn = |turn: u32| {
        Ok(if turn.is_multiple_of(2) {
            Turn {
                ours: measure(&row.ours)?,
                baseline: measure(&row.baseline)?,
                two_at_once: measure_two()?,
            }
        } else {
            Turn {
                two_at_once: measure_two()?,
                baseline: measure(&row.baseline)?,
                ours: measure(&row.ours)?,
            }
        })
    };
    let turns = if row.ours.is_simulated() { 1 } else { turns };
    (0..turns).map(take_turn).collect()
}

fn summary(goal: Goal, turns: &[Turn]) -> String {
    let ratios = sorted(turns, |Turn { ours, baseline, .. }| match goal {
        Goal::Rate | Goal::RateAtLeast(_) => ours.event_rate / baseline.event_rate,
        Goal::MemoryAtMost(_) => ours.memory / baseline.memory,
        Goal::CrossingsAtMost(_) => ours.crossed / baseline.crossed,
        Goal::WallAtMost(_) => ours.wall / baseline.wall,
    });
    let ratio = median(ratios.clone());
    let (goal, is_met) = match goal {
        Goal::Rate => (String::new(), true),
        Goal::RateAtLeast(least) => (format!("≥ {least}"), ratio >= least),
        Goal::MemoryAtMost(most) | Goal::CrossingsAtMost(most) | Goal::WallAtMost(most) => {
            (format!("≤ {most}"), ratio <= most)
        }
    };
    let typical = |figure: fn(&Turn) -> f64| median(turns.iter().map(figure).collect());
    [
        format!("{ratio:.2}"),
        format!("{:.2} to {:.2}", ratios[0], ratios[ratios.len() - 1]),
        two_at_once(turns).map_or_else(String::new, |ratio| format!("{ratio:.2}")),
        format!("{goal}{}", if is_met { "" } else { ", missed" }),
        rate(typical(|turn| turn.ours.event_rate)),
        rate(typical(|turn| turn.baseline.event_rate)),
        format!("{:.2}", typical(|turn| turn.ours.efficiency)),
        format!("{:.1} MB", typical(|turn| turn.ours.memory) / 1e6),
        format!("{:.1} MB", typical(|turn| turn.baseline.memory) / 1e6),
    ]
    .join(" | ")
}

fn two_at_once(turns: &[Turn]) -> Option<f64> {
    let ratio = |turn: &Turn| Some(turn.two_at_once?.event_rate / turn.baseline.event_rate);
    Some(median(turns.iter().map(ratio).collect::<Option<_>>()?))
}

fn sorted(turns: &[Turn], figure: impl Fn(&Turn) -> f64) -> Vec<f64> {
    let mut figures: Vec<_> = turns.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures
}

fn rate(events: f64) -> String {
    match events {
        ..1e6 => format!("{:.1} k", events / 1e3),
        _ => format!("{:.2} M", events / 1e6),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ratio_is_the_median_of_each_turns_own() {
        let at = |event_rate| Measurement {
            event_rate,
            efficiency: 1.0,
            memory: 2e6,
            ..Measurement::default()
        };
        let turns = [(2e6, 1e6), (3e6, 6e6), (9e6, 2e6)].map(|(ours, baseline)| Turn {
            ours: at(ours),
            baseline: at(baseline),
            two_at_once: Some(at(baseline + 1e6)),
        });
        assert_eq!(
            summary(Goal::RateAtLeast(2.5), &turns),
            "2.00 | 0.50 to 4.50 | 1.50 | ≥ 2.5, missed | 3.00 M | 2.00 M | 1.00 | 2.0 MB | 2.0 MB"
        );
    }
}
