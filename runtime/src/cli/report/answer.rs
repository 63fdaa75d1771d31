//! A model's own results, and its curves over time, on a page.

use std::fmt::{self, Formatter};

use super::chart::{Chart, Series};
use super::curves::Plot;
use super::grid::{Grid, with_width};
use super::page::{Text, section};
use crate::cli::error::brief;
use crate::cli::experiment::figures::Estimates;
use crate::cli::terminal;
use crate::toolkit::Estimate;

const MOST_ROWS: usize = 200;
pub const MOST_PLOTS: usize = 12;
pub const HALF_PAGE: (u32, u32) = (520, 290);

/// The `grids`, or else a list of the `estimates`.
pub fn results(f: &mut Formatter<'_>, grids: &[Grid], estimates: &Estimates) -> fmt::Result {
    let width = if estimates
        .all
        .iter()
        .any(|(_, estimate)| estimate.interval.is_some())
    {
        8
    } else {
        12
    };
    // A wider table goes on below.
    let blocks = grids.iter().flat_map(|grid| {
        grid.columns
            .chunks(width)
            .map(|columns| (columns, &grid.rows))
    });
    for (columns, rows) in blocks {
        write!(
            f,
            "<div class=\"scroll\"><table class=\"grid\"><thead><tr><td></td>"
        )?;
        columns
            .iter()
            .try_for_each(|name| write!(f, "<th>{}</th>", Text(&brief(name))))?;
        writeln!(f, "</tr></thead>")?;
        for row in rows.iter().take(MOST_ROWS) {
            let class = if row.is_part { "part" } else { "whole" };
            write!(
                f,
                "<tr class=\"{class}\"><th>{}</th>",
                Text(&brief(&row.name))
            )?;
            columns
                .iter()
                .try_for_each(|column| cell(f, estimates.get(&row.path_of(column))))?;
            writeln!(f, "</tr>")?;
        }
        end_table(f, rows.len())?;
    }
    if grids.is_empty() && !estimates.all.is_empty() {
        write!(f, "<div><table class=\"grid\">")?;
        for (path, estimate) in estimates.all.iter().take(MOST_ROWS) {
            write!(f, "<tr><th>{}</th>", Text(&brief(path)))?;
            cell(f, Some(estimate))?;
            writeln!(f, "</tr>")?;
        }
        end_table(f, estimates.all.len())?;
    }
    Ok(())
}

fn end_table(f: &mut Formatter<'_>, rows: usize) -> fmt::Result {
    writeln!(
        f,
        "</table><p class=\"note\">{}</p></div>",
        terminal::more(rows.saturating_sub(MOST_ROWS))
    )
}

fn cell(f: &mut Formatter<'_>, estimate: Option<&Estimate>) -> fmt::Result {
    let text = estimate.map(with_width).unwrap_or_default();
    match text.split_once(' ') {
        Some((mean, width)) => write!(f, "<td>{mean} <small>{width}</small></td>"),
        None => write!(f, "<td>{text}</td>"),
    }
}

pub fn charts(f: &mut Formatter<'_>, title: &str, charts: &[Chart]) -> fmt::Result {
    if charts.is_empty() {
        return Ok(());
    }
    section(f, title, |f| {
        write!(f, "<div class=\"pair\">")?;
        charts
            .iter()
            .try_for_each(|chart| f.write_str(&chart.svg_of_size(HALF_PAGE)))?;
        write!(f, "</div>")
    })
}

/// The plots of the runs of one combination.
pub struct Replicated<'a> {
    pub name: String,
    pub runs: Vec<&'a [Plot]>,
}

impl Replicated<'_> {
    /// The mean of one curve of the plots that are `like` this one, if it is not 0 throughout.
    fn series(&self, like: &Plot, curve: usize, confidence: f64) -> Option<Vec<(f64, Estimate)>> {
        let is_like = |plot: &&Plot| plot.name == like.name && plot.stream == like.stream;
        let plots: Vec<_> = self
            .runs
            .iter()
            .filter_map(|plots| plots.iter().find(is_like))
            .collect();
        let point = |(at, time): (usize, &f64)| {
            let plots = plots.iter().filter(|plot| plot.times.get(at) == Some(time));
            let values = plots.filter_map(|plot| plot.curves.get(curve)?.values.get(at).copied());
            Some((*time, Estimate::at(confidence, values)?))
        };
        let points: Vec<_> = plots
            .first()?
            .times
            .iter()
            .enumerate()
            .filter_map(point)
            .collect();
        points
            .iter()
            .any(|(_, value)| value.mean != 0.0)
            .then_some(points)
    }
}

/// A chart for each plot: of all its curves, or with several `combinations` of each one's first curve.
pub fn over_time(combinations: &[Replicated], confidence: f64) -> Vec<Chart> {
    let mut plots = combinations
        .iter()
        .flat_map(|one| &one.runs)
        .find(|plots| !plots.is_empty())
        .map_or(Vec::new(), |plots| plots.iter().collect());
    // The first stream says most.
    let first = plots.first().map(|plot| &plot.stream);
    plots.retain(|plot| Some(&plot.stream) == first);
    let chart = |plot: &Plot| {
        let line = |name: &str, one: &Replicated, curve| {
            Some(Series {
                name: brief(name),
                points: one.series(plot, curve, confidence)?,
            })
        };
        let series: Vec<_> = match combinations {
            [only] => plot
                .curves
                .iter()
                .enumerate()
                .filter_map(|(at, curve)| line(&curve.name, only, at))
                .collect(),
            _ => combinations
                .iter()
                .take(MOST_PLOTS)
                .filter_map(|one| line(&one.name, one, 0))
                .collect(),
        };
        let y_label = match (combinations, &series[..]) {
            (_, []) => return None,
            ([_], [only]) => only.name.clone(),
            ([_], _) => String::new(),
            _ => brief(&plot.curves.first()?.name),
        };
        let title = brief(if plot.name.is_empty() {
            &plot.stream
        } else {
            &plot.name
        });
        Some(Chart {
            title,
            x_label: "time".to_owned(),
            y_label,
            series,
            ..Chart::default()
        })
    };
    plots
        .into_iter()
        .filter_map(chart)
        .take(MOST_PLOTS)
        .collect()
}
