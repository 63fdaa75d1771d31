//! A model's statistics, in the summary and on the page.

use std::fmt::{self, Formatter};

use super::chart::{Chart, Series};
use super::page::Text;
use crate::cli::error::brief;
use crate::cli::terminal::{self, count, short};
use crate::outcome::Summary;
use crate::toolkit::Estimate;
use crate::toolkit::statistics::{Statistic, Statistics};

const MOST_IN_SUMMARY: usize = 30;
const MOST_ON_PAGE: usize = 200;
const MOST_PLOTS: usize = 12;
const HEADER: [&str; 8] = [
    "",
    "count",
    "mean",
    "deviation",
    "min",
    "median",
    "95%",
    "max",
];

pub fn heading(Summary { warm_up, .. }: &Summary, statistics: &Statistics) -> String {
    let is_empty = statistics
        .values()
        .all(|statistic| !statistic.rate().is_finite());
    match warm_up {
        Some(warm_up) if is_empty => format!(
            "statistics: none, since the run ended within its warm-up until {}",
            short(*warm_up)
        ),
        Some(warm_up) => format!("statistics, after a warm-up until {}", short(*warm_up)),
        None => "statistics".to_owned(),
    }
}

fn row((name, statistic): (&String, &Statistic)) -> [String; 8] {
    let shown = |figure: f64| {
        if figure.is_nan() {
            String::new()
        } else {
            short(figure)
        }
    };
    let observed = if statistic.is_level() {
        String::new()
    } else {
        count(statistic.count())
    };
    let [mean, deviation, min, median, high, max] = [
        statistic.mean(),
        statistic.deviation(),
        statistic.min(),
        statistic.quantile(0.5),
        statistic.quantile(0.95),
        statistic.max(),
    ]
    .map(shown);
    [
        brief(name),
        observed,
        mean,
        deviation,
        min,
        median,
        high,
        max,
    ]
}

pub fn text(statistics: &Statistics, summary: &Summary) -> String {
    if statistics.is_empty() {
        return String::new();
    }
    let mut rows: Vec<_> = statistics.iter().take(MOST_IN_SUMMARY).map(row).collect();
    let is_used = |column: usize| rows.iter().any(|row| !row[column].is_empty());
    let header =
        std::array::from_fn(|column| if is_used(column) { HEADER[column] } else { "" }.to_owned());
    rows.insert(0, header);
    let more = terminal::more(statistics.len().saturating_sub(MOST_IN_SUMMARY));
    format!(
        "{}\n{}{more}",
        heading(summary, statistics),
        terminal::columns(&rows)
    )
}

/// A table with a plot of each range, and the distribution of each histogram.
pub fn html(f: &mut Formatter<'_>, statistics: &Statistics) -> fmt::Result {
    write!(f, "<div class=\"scroll\"><table><thead><tr>")?;
    HEADER
        .iter()
        .try_for_each(|name| write!(f, "<th>{name}</th>"))?;
    writeln!(f, "<th>mean ± deviation, from min to max</th></tr></thead>")?;
    for (name, statistic) in statistics.iter().take(MOST_ON_PAGE) {
        write!(f, "<tr>")?;
        row((name, statistic))
            .iter()
            .try_for_each(|cell| write!(f, "<td>{}</td>", Text(cell)))?;
        writeln!(f, "<td class=\"wide\">{}</td></tr>", range(statistic))?;
    }
    writeln!(
        f,
        "</table></div><p class=\"note\">{}</p><div class=\"pair\">",
        terminal::more(statistics.len().saturating_sub(MOST_ON_PAGE))
    )?;
    let histograms = statistics
        .iter()
        .filter(|(_, statistic)| !statistic.quantile(0.5).is_nan());
    for (name, statistic) in histograms.take(MOST_PLOTS) {
        // Up to the greatest value, with as much room for each further nine.
        let nines = (statistic.count() as f64).log10().max(1.0);
        let point = |step: u32| {
            let x = nines * f64::from(step) / 200.0;
            let value = if step == 200 {
                statistic.max()
            } else {
                statistic.quantile(1.0 - 10_f64.powf(-x))
            };
            (x, Estimate::exact(value))
        };
        let points = (0..=200).map(point).collect();
        let chart = Chart {
            x_label: "percentile".to_owned(),
            has_nines: true,
            y_label: brief(name),
            series: vec![Series {
                name: String::new(),
                points,
            }],
            ..Chart::default()
        };
        f.write_str(&chart.svg_of_size((500, 250)))?;
    }
    write!(f, "</div>")
}

fn range(statistic: &Statistic) -> String {
    let (mean, deviation, width) = (
        statistic.mean(),
        statistic.deviation(),
        statistic.max() - statistic.min(),
    );
    if !(width > 0.0 && (width + mean + deviation).is_finite()) {
        return String::new();
    }
    let [low, mean, high] = [mean - deviation, mean, mean + deviation]
        .map(|value| (100.0 * (value - statistic.min()) / width).clamp(0.0, 100.0));
    format!(
        "<svg class=\"range\"><rect class=\"all\" y=\"7\" width=\"100%\" height=\"2\"/>\
         <rect class=\"spread\" x=\"{low:.2}%\" y=\"3\" width=\"{:.2}%\" height=\"10\"/><circle cx=\"{mean:.2}%\" cy=\"8\" r=\"4\"/></svg>",
        high - low
    )
}
