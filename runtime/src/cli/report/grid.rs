//! Results that have the same figures under several names, such as those of stations, as tables.

use serde_json::{Map, Value};

use crate::cli::error::brief;
use crate::cli::experiment::figures::Estimates;
use crate::cli::terminal::{self, short};
use crate::toolkit::Estimate;

/// A wider table goes on below.
const LINE: usize = 110;
const MOST_IN_SUMMARY: usize = 40;
/// A table with more columns leaves out those that are all 0.
const FEW_COLUMNS: usize = 8;

pub struct Grid {
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub name: String,
    /// Whether it is a part of the row above, as a class is of a station.
    pub is_part: bool,
    path: String,
}

fn is_figure(value: &Value) -> bool {
    value.is_number() || value.is_null()
}

fn columns_of(fields: &Map<String, Value>) -> Vec<String> {
    fields
        .iter()
        .filter(|(_, value)| is_figure(value))
        .map(|(name, _)| name.clone())
        .collect()
}

impl Row {
    pub fn path_of(&self, column: &str) -> String {
        format!("{}.{column}", self.path)
    }
}

impl Grid {
    /// One for each set of figures in `results`, the longest first. There are none unless they can show all.
    pub fn all_of(results: &Value, estimates: &Estimates) -> Vec<Self> {
        let mut grids = Self::shapes(results).unwrap_or_default();
        grids.sort_by_key(|grid| std::cmp::Reverse(grid.columns.len()));
        for Self { columns, rows } in &mut grids {
            let has_value = |row: &Row, column: &String| {
                estimates
                    .get(&row.path_of(column))
                    .is_some_and(|found| found.mean != 0.0)
            };
            rows.retain(|row| !row.is_part || columns.iter().any(|column| has_value(row, column)));
            if columns.len() > FEW_COLUMNS {
                columns.retain(|column| rows.iter().any(|row| has_value(row, column)));
            }
        }
        grids
    }

    fn shapes(results: &Value) -> Option<Vec<Self>> {
        let mut grids = Vec::<Self>::new();
        for (name, entry) in results.as_object()? {
            let fields = entry.as_object()?;
            let columns = Some(columns_of(fields)).filter(|columns| !columns.is_empty())?;
            let mut rows = vec![Row {
                name: name.clone(),
                is_part: false,
                path: name.clone(),
            }];
            for (group, parts) in fields.iter().filter(|(_, value)| !is_figure(value)) {
                for (part, figures) in parts.as_object()? {
                    figures.as_object().filter(|figures| {
                        figures.keys().eq(&columns) && figures.values().all(is_figure)
                    })?;
                    rows.push(Row {
                        name: part.clone(),
                        is_part: true,
                        path: format!("{name}.{group}.{part}"),
                    });
                }
            }
            match grids.iter_mut().find(|grid| grid.columns == columns) {
                Some(grid) => grid.rows.extend(rows),
                None => grids.push(Self { columns, rows }),
            }
        }
        // Many kinds of rows are better read as a list.
        Some(grids).filter(|grids| grids.len() <= 3)
    }

    pub fn text(&self, estimates: &Estimates) -> String {
        let rows = &self.rows[..self.rows.len().min(MOST_IN_SUMMARY)];
        let name = |row: &Row| {
            format!(
                "{}{}",
                if row.is_part { "  " } else { "" },
                brief(&row.name)
            )
        };
        let side: Vec<_> = [String::new()]
            .into_iter()
            .chain(rows.iter().map(name))
            .collect();
        let column = |column: &String| {
            let cell = |row: &Row| {
                estimates
                    .get(&row.path_of(column))
                    .map(with_width)
                    .unwrap_or_default()
            };
            [brief(column)]
                .into_iter()
                .chain(rows.iter().map(cell))
                .collect::<Vec<_>>()
        };
        let width = |cells: &Vec<String>| {
            2 + cells
                .iter()
                .map(|cell| cell.chars().count())
                .max()
                .unwrap_or(0)
        };
        let mut blocks = vec![vec![side.clone()]];
        for cells in self.columns.iter().map(column) {
            let last = blocks.last_mut().expect("there is one");
            match last.len() > 1 && last.iter().map(width).sum::<usize>() + width(&cells) > LINE {
                true => blocks.push(vec![side.clone(), cells]),
                false => last.push(cells),
            }
        }
        let block = |columns: &Vec<Vec<String>>| {
            let line = |at: usize| {
                columns
                    .iter()
                    .map(|cells| cells[at].clone())
                    .collect::<Vec<_>>()
            };
            terminal::columns(&(0..side.len()).map(line).collect::<Vec<_>>())
        };
        blocks.iter().map(block).collect::<String>() + &terminal::more(self.rows.len() - rows.len())
    }
}

/// `6.10 ± 0.25`, with two digits of the half-width.
pub fn with_width(estimate: &Estimate) -> String {
    let mean = estimate.mean;
    match estimate
        .half_width()
        .filter(|width| *width > 1e-9 * mean.abs())
    {
        Some(width @ 1e-6..1e12) => {
            let decimals = (1.0 - width.log10().floor()).max(0.0) as usize;
            format!("{mean:.decimals$} ± {width:.decimals$}")
        }
        Some(width) => format!("{} ± {width:.1e}", short(mean)),
        None if mean.abs() >= 1000.0 => short(mean.round()),
        None => short(format!("{mean:.3e}").parse().unwrap_or(mean)),
    }
}
