//! What replications and sweeps have found: as text, and as a page.

use std::fmt::{self, Display, Formatter};

use super::answer::{self, MOST_PLOTS, Replicated};
use super::chart::{Chart, Series};
use super::grid::{Grid, with_width};
use super::page::{self, Text, section};
use super::spending::duration;
use crate::cli::error::brief;
use crate::cli::experiment::figures::{self, Estimates, MOST_SHOWN, Runs, Selection};
use crate::cli::experiment::{Measurement, axis};
use crate::cli::terminal::{self, count, short};
use crate::toolkit::Estimate;

/// So many combinations are shown in full.
const MOST_COMBINATIONS: usize = 24;
/// Of each table, so many figures are plotted over a sweep.
const PLOTTED_FIGURES: usize = 4;

pub struct Findings<'a> {
    pub model: &'a str,
    /// Those that are swept.
    pub keys: &'a [String],
    /// Each has runs. The others are compared with the first.
    pub combinations: Vec<Combination<'a>>,
    pub confidence: f64,
    /// The figures to which the user has narrowed them.
    pub chosen: &'a [String],
}

pub struct Combination<'a> {
    /// One for each key.
    pub values: Vec<&'a str>,
    pub runs: &'a Runs,
}

pub struct StudyPage<'a> {
    pub findings: &'a Findings<'a>,
    pub command: &'a str,
}

/// A combination's results as tables, if they are such, and its other main figures.
struct Summary {
    results: Estimates,
    grids: Vec<Grid>,
    selection: Selection,
}

impl Findings<'_> {
    fn name_of(&self, combination: &Combination, skipped: usize) -> String {
        let settings = self.keys.iter().zip(&combination.values).skip(skipped);
        settings
            .map(|(key, value)| format!("{key}={value}"))
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn level(&self) -> String {
        format!("{}%", short(100.0 * self.confidence))
    }

    fn runs(&self) -> impl Iterator<Item = &Measurement> {
        self.combinations.iter().flat_map(|one| one.runs.values())
    }

    pub fn estimates(&self, combination: &Combination, selection: Selection) -> Estimates {
        Estimates::of(combination.runs, selection, self.confidence)
    }

    /// From the first combination, unless it is that.
    pub fn differences(
        &self,
        combination: &Combination,
        selection: Selection,
    ) -> Option<Estimates> {
        let base = Some(self.combinations[0].runs)
            .filter(|base| !std::ptr::eq(*base, combination.runs))?;
        Some(Estimates::of_differences(
            combination.runs,
            base,
            selection,
            self.confidence,
        ))
    }

    fn summary(&self, combination: &Combination) -> Summary {
        let results = self.estimates(combination, Measurement::result_figures);
        let first = combination.runs.values().next();
        let grids = first.map_or(Vec::new(), |run| Grid::all_of(&run.results, &results));
        let selection: Selection = if grids.is_empty() {
            Measurement::main_figures
        } else {
            Measurement::main_statistic_figures
        };
        Summary {
            results,
            grids,
            selection,
        }
    }

    /// A header, and a row for each figure of the `selection`.
    fn figure_rows(&self, combination: &Combination, selection: Selection) -> Vec<[String; 5]> {
        let (estimates, differences) = (
            self.estimates(combination, selection),
            self.differences(combination, selection),
        );
        let compared = differences.as_ref().map_or("", |_| "less the first");
        let mut rows = vec![
            [
                "result",
                "mean",
                &format!("{} interval", self.level()),
                compared,
                "",
            ]
            .map(str::to_owned),
        ];
        for (path, estimate) in &estimates.all {
            let ends = estimate.interval.map(|ends| ends.map(short).join(" to "));
            let difference = differences
                .as_ref()
                .and_then(|differences| differences.get(path));
            let note = (estimate.samples < combination.runs.len())
                .then(|| format!("{} runs", estimate.samples));
            rows.push([
                brief(path),
                short(estimate.mean),
                ends.unwrap_or("none".to_owned()),
                difference.map(with_width).unwrap_or_default(),
                note.unwrap_or_default(),
            ]);
        }
        rows
    }

    /// A header, and a row for each combination with these `figures`.
    fn combination_rows(&self, figures: &[String]) -> Vec<Vec<String>> {
        let sides = if self.combinations.len() > 1 { 2 } else { 1 };
        let headings = figures.iter().flat_map(|path| {
            [brief(path), "less the first".to_owned()]
                .into_iter()
                .take(sides)
        });
        let mut rows = vec![
            self.keys
                .iter()
                .map(|key| brief(key))
                .chain(headings)
                .collect(),
        ];
        for one in &self.combinations {
            let both = [
                self.estimates(one, Measurement::figures),
                self.differences(one, Measurement::figures)
                    .unwrap_or_default(),
            ];
            let cells = figures.iter().flat_map(|path| {
                both[..sides]
                    .iter()
                    .map(|side| side.get(path).map(with_width).unwrap_or_default())
            });
            rows.push(
                one.values
                    .iter()
                    .map(|value| brief(value))
                    .chain(cells)
                    .collect(),
            );
        }
        rows
    }

    fn legend(&self) -> String {
        let paired = if self.combinations.len() > 1 {
            " Differences are paired by seed."
        } else {
            ""
        };
        format!(
            "± is half of a {} confidence interval.{paired}",
            self.level()
        )
    }

    pub fn text(&self) -> String {
        let events = count(self.runs().map(|run| run.committed).sum());
        let mut text = format!(
            "{}: {} runs, {events} events. {}\n",
            self.model,
            self.runs().count(),
            self.legend()
        );
        if !self.chosen.is_empty() {
            return text + &terminal::columns(&self.combination_rows(self.chosen));
        }
        for one in self.combinations.iter().take(MOST_COMBINATIONS) {
            if !self.keys.is_empty() {
                text += &format!(
                    "{}, seeds: {}\n",
                    terminal::harmless(&self.name_of(one, 0)),
                    one.runs.len()
                );
            }
            let Summary {
                results,
                grids,
                selection,
            } = self.summary(one);
            let rows = self.figure_rows(one, selection);
            text += &figures::caveat(one.runs);
            if rows.len() > 1 {
                text += &terminal::columns(&rows[..rows.len().min(1 + MOST_SHOWN)]);
                text += &terminal::more(rows.len().saturating_sub(1 + MOST_SHOWN));
            } else if grids.is_empty() {
                text += "The model has no numeric results.\n";
            }
            for mut grid in grids {
                grid.rows.retain(|row| !row.is_part || self.keys.is_empty());
                text += &format!("\n{}", grid.text(&results));
            }
        }
        text + &terminal::more(self.combinations.len().saturating_sub(MOST_COMBINATIONS))
    }

    /// Over the first key. Each of the `lines` is a name and a figure, and is drawn for each combination of the
    /// other keys. `estimates` are by combination.
    pub fn chart(&self, title: &str, lines: &[(&str, String)], estimates: &[Estimates]) -> Chart {
        let (mut values, mut series) = (Vec::new(), Vec::<Series>::new());
        for one in &self.combinations {
            values.extend((!values.contains(&one.values[0])).then_some(one.values[0]));
        }
        let (xs, categories) = axis(&values);
        for (name, path) in lines {
            for (one, estimates) in self.combinations.iter().zip(estimates) {
                let Some(estimate) = estimates.get(path) else {
                    continue;
                };
                let name = format!("{} {}", brief(name), self.name_of(one, 1))
                    .trim()
                    .to_owned();
                let line = match series.iter().position(|line| line.name == name) {
                    Some(known) => &mut series[known],
                    None => series.push_mut(Series {
                        name,
                        points: Vec::new(),
                    }),
                };
                let x = values
                    .iter()
                    .position(|value| *value == one.values[0])
                    .map_or(0.0, |at| xs[at]);
                line.points.push((x, *estimate));
            }
        }
        Chart {
            title: brief(title),
            x_label: brief(&self.keys[0]),
            y_label: format!("mean, with its {} interval", self.level()),
            categories,
            series,
            ..Chart::default()
        }
    }

    /// The chosen figures, or else the first main ones that the sweep changes.
    fn leading_figures(&self, estimates: &[Estimates]) -> Vec<String> {
        if !self.chosen.is_empty() {
            return self.chosen.to_vec();
        }
        let first = &self.combinations[0];
        let main = self
            .estimates(first, self.summary(first).selection)
            .all
            .into_iter();
        let varies = |(path, own): &(String, Estimate)| {
            estimates
                .iter()
                .any(|other| other.get(path).is_some_and(|other| other.mean != own.mean))
        };
        main.filter(varies)
            .map(|(path, _)| path)
            .take(PLOTTED_FIGURES)
            .collect()
    }

    fn charts(&self, leading: &[String], estimates: &[Estimates]) -> Vec<Chart> {
        let mut charts = Vec::new();
        let grids = self.summary(&self.combinations[0]).grids;
        for Grid { columns, rows } in grids
            .iter()
            .filter(|_| self.chosen.is_empty() && self.keys.len() == 1)
        {
            let rows = || rows.iter().filter(|row| !row.is_part).take(MOST_PLOTS);
            for column in columns.iter().take(PLOTTED_FIGURES) {
                let lines: Vec<_> = rows()
                    .map(|row| (&*row.name, row.path_of(column)))
                    .collect();
                charts.push(self.chart(column, &lines, estimates));
            }
        }
        charts.extend(
            leading
                .iter()
                .map(|path| self.chart(path, &[("", path.clone())], estimates)),
        );
        charts.truncate(MOST_PLOTS);
        charts
    }

    fn answer(&self, f: &mut Formatter<'_>, one: &Combination) -> fmt::Result {
        let Summary {
            results,
            grids,
            selection,
        } = self.summary(one);
        if !grids.is_empty() {
            answer::results(f, &grids, &results)?;
        }
        write!(f, "<p>{}</p>", Text(figures::caveat(one.runs).trim()))?;
        table(f, &self.figure_rows(one, selection))
    }
}

/// Its first row is the header.
fn table(f: &mut Formatter<'_>, rows: &[impl AsRef<[String]>]) -> fmt::Result {
    const MOST_ROWS: usize = 200;
    write!(f, "<div class=\"scroll\"><table class=\"grid\">")?;
    for (at, row) in rows.iter().take(1 + MOST_ROWS).enumerate() {
        write!(f, "{}<tr>", if at == 0 { "<thead>" } else { "" })?;
        for (column, cell) in row.as_ref().iter().enumerate() {
            let tag = if at == 0 || column == 0 { "th" } else { "td" };
            write!(f, "<{tag}>{}</{tag}>", Text(cell))?;
        }
        writeln!(f, "</tr>{}", if at == 0 { "</thead>" } else { "" })?;
    }
    writeln!(
        f,
        "</table><p class=\"note\">{}</p></div>",
        terminal::more(rows.len().saturating_sub(1 + MOST_ROWS))
    )
}

impl Display for StudyPage<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let findings = self.findings;
        let (combinations, runs) = (&findings.combinations, findings.runs().count() as u64);
        page::begin(
            f,
            findings.model,
            &format!(": {} runs", count(runs)),
            self.command,
            &findings.legend(),
        )?;
        if findings.keys.is_empty() {
            section(f, "The model's results", |f| {
                findings.answer(f, &combinations[0])
            })?;
        } else {
            let estimates: Vec<_> = combinations
                .iter()
                .map(|one| findings.estimates(one, Measurement::figures))
                .collect();
            let leading = findings.leading_figures(&estimates);
            section(f, "The combinations", |f| {
                table(f, &findings.combination_rows(&leading))
            })?;
            section(f, "The model's results", |f| {
                for (at, one) in combinations.iter().take(MOST_COMBINATIONS).enumerate() {
                    let (open, name) =
                        (if at == 0 { " open" } else { "" }, findings.name_of(one, 0));
                    write!(f, "<details{open}><summary>{}</summary>", Text(&name))?;
                    findings.answer(f, one)?;
                    writeln!(f, "</details>")?;
                }
                write!(
                    f,
                    "<p class=\"note\">{}</p>",
                    terminal::more(combinations.len().saturating_sub(MOST_COMBINATIONS))
                )
            })?;
            answer::charts(f, "Over the sweep", &findings.charts(&leading, &estimates))?;
        }
        let replicated = combinations.iter().map(|one| Replicated {
            name: findings.name_of(one, 0),
            runs: one.runs.values().map(|run| &*run.plots).collect(),
        });
        let charts = answer::over_time(&replicated.collect::<Vec<_>>(), findings.confidence);
        answer::charts(f, "Over time, as means of the runs", &charts)?;
        let total = |of: fn(&Measurement) -> u64| count(findings.runs().map(of).sum());
        let seconds = duration(findings.runs().map(|run| run.seconds).sum());
        section(f, "How the kernel ran", |f| {
            let (events, rollbacks) = (total(|run| run.committed), total(|run| run.rollbacks));
            write!(
                f,
                "<p>The runs committed {events} events, with {rollbacks} rollbacks, in {seconds} in all.</p>"
            )
        })?;
        writeln!(f, "</main>\n</html>")
    }
}
