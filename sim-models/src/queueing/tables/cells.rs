//! Values in place of the tables' own. A key is `STATION[.CLASS][.TO or .TIME].COLUMN`.

use std::collections::{BTreeMap, HashMap};

use peekwarp::toolkit::Table;
use peekwarp::{Error, Result};
use serde::de::DeserializeOwned;

use super::rows::{ClassRow, RouteRow, ScheduleRow};
use super::{Tables, labels};
use crate::names::spelling;
use crate::queueing::Queueing;
use crate::queueing::time::{Time, Unit};

#[derive(Default)]
pub struct Changed {
    /// The keys that gave stations their servers.
    pub servers: BTreeMap<u32, String>,
}

struct Cell<'a> {
    key: &'a str,
    /// The key before its column, and the spelling of that.
    written: &'a str,
    path: String,
    column: String,
    value: &'a str,
}

pub fn apply(model: &Queueing, tables: &mut Tables) -> Result<Changed> {
    let (mut changed, mut keys) = (Changed::default(), HashMap::new());
    for (key, value) in &model.cells {
        let (written, column) = key.rsplit_once('.').unwrap_or((key, ""));
        let cell = Cell {
            key,
            written,
            path: spelling(written),
            column: spelling(column),
            value,
        };
        if let Some(station) = cell.station(tables) {
            if let Some(other) = keys.insert((station, cell.column.clone()), key) {
                return Err(Error::new(format_args!(
                    "`{key}` and `{other}` are the same cell"
                )));
            }
            tables
                .stations
                .set(station, column, value, format_args!("`{key}`"))?;
            changed
                .servers
                .extend((cell.column == "servers").then(|| (station as u32, key.clone())));
            continue;
        }
        if let Some(other) = keys.insert((usize::MAX, spelling(key)), key) {
            return Err(Error::new(format_args!(
                "`{key}` and `{other}` are the same cell"
            )));
        }
        let is_set = match &*cell.column {
            "share" | "delay" | "becomes" => {
                cell.set(&mut tables.routes, |row| cell.is_route(row))?
            }
            "rate" | "servers" => {
                cell.set(&mut tables.schedule, |row| cell.is_change(row, model.unit))?
            }
            _ => cell.set(&mut tables.classes, |row| cell.is_class(row))?,
        };
        if !is_set {
            return Err(Error::new(format_args!(
                "`{key}` is no parameter, and no table has a row {written:?} with that column. A cell is STATION.COLUMN, \
                 STATION.CLASS.COLUMN, FROM.TO.COLUMN or STATION.TIME.COLUMN, and the stations are in {}",
                tables.stations.name()
            )));
        }
    }
    Ok(changed)
}

fn path<'a>(steps: impl IntoIterator<Item = Option<&'a str>>) -> String {
    spelling(&steps.into_iter().flatten().collect::<Vec<_>>().join("."))
}

impl Cell<'_> {
    fn station(&self, tables: &Tables) -> Option<usize> {
        let rows = || tables.stations.rows();
        let exact = rows().position(|row| row.name == self.written);
        exact.or_else(|| rows().position(|row| spelling(&row.name) == self.path))
    }

    fn is_route(&self, row: &RouteRow) -> bool {
        path([Some(&*row.from), labels::filled(&row.class), Some(&row.to)]) == self.path
    }

    fn is_class(&self, row: &ClassRow) -> bool {
        path([labels::filled(&row.station), Some(&row.class)]) == self.path
    }

    fn is_change(&self, row: &ScheduleRow, unit: Option<Unit>) -> bool {
        // The servers are those of all classes.
        let (class, is_filled) = match &*self.column {
            "servers" => (None, row.servers.is_some()),
            _ => (labels::filled(&row.class), row.rate.is_some()),
        };
        let time = self
            .path
            .strip_prefix(&path([Some(&*row.station), class, Some("")]));
        let time = time.and_then(|time| time.parse::<Time>().ok()?.counted_in(unit));
        is_filled && time.is_some() && time == row.from.counted_in(unit)
    }

    /// Whether any row fits.
    fn set<R: DeserializeOwned>(
        &self,
        table: &mut Option<Table<R>>,
        fits: impl Fn(&R) -> bool,
    ) -> Result<bool> {
        let Some(table) = table else { return Ok(false) };
        let rows = table.rows().enumerate().filter(|(_, row)| fits(row));
        let rows: Vec<_> = rows.map(|(index, _)| index).collect();
        if rows.len() > 1 && self.column == "share" {
            return Err(Error::new(format_args!(
                "`{}` fits several rows of {}",
                self.key,
                table.name()
            )));
        }
        for row in &rows {
            table.set(
                *row,
                &self.column,
                self.value,
                format_args!("`{}`", self.key),
            )?;
        }
        Ok(!rows.is_empty())
    }
}
