//! From a user's tables to a network.

mod cells;
mod classes;
mod labels;
mod routes;
mod rows;
mod schedule;
mod stations;
mod survey;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use peekwarp::toolkit::{Matrix, Table, TableFile};
use peekwarp::{Result, Setup};

use self::labels::Labels;
use self::rows::{ClassRow, RouteRow, ScheduleRow, StationRow};
use super::network::{self, Distributions, Network, Row};
use super::rules::Layout;
use super::time::Unit;
use super::{Queueing, drawn};
use crate::names::{Names, spelling};

const SHEETS: [&str; 4] = ["stations", "routes", "classes", "schedule"];

struct Tables {
    stations: Table<StationRow>,
    routes: Option<Table<RouteRow>>,
    classes: Option<Table<ClassRow>>,
    schedule: Option<Table<ScheduleRow>>,
}

/// What the cells of all tables refer to.
struct Terms<'a> {
    stations: Names<'a>,
    classes: Labels,
    exits: Labels,
    unit: Option<Unit>,
}

/// Reads a table from its own file, or else from its sheet in the file of the `stations`.
fn optional<R>(
    own: Option<&PathBuf>,
    stations: &TableFile,
    sheet: &str,
    setup: &mut Setup,
    read: impl FnOnce(&TableFile, &str, &mut Setup) -> Result<Table<R>>,
) -> Result<Option<Table<R>>> {
    match own {
        Some(file) => read(&TableFile::read(setup, file)?, sheet, setup).map(Some),
        None if stations.has_sheet(sheet) => read(stations, sheet, setup).map(Some),
        None => Ok(None),
    }
}

impl Tables {
    fn read(model: &Queueing, stations: &Path, setup: &mut Setup) -> Result<Self> {
        let file = TableFile::read(setup, stations)?;
        file.expect_sheets(&SHEETS, setup);
        let stations = file.table::<StationRow>("stations", setup)?;
        let names = stations
            .rows()
            .map(|row| &row.get().name)
            .chain(&model.exits);
        let names: HashSet<_> = names.map(|name| spelling(name)).collect();
        let is_name = |name: &str| names.contains(&spelling(name));
        let routes = |file: &TableFile, sheet: &str, setup: &mut Setup| {
            file.table_or_matrix(sheet, &Matrix::new("from", "to", "share", &is_name), setup)
        };
        Ok(Self {
            routes: optional(model.routes.as_ref(), &file, "routes", setup, routes)?,
            classes: optional(
                model.classes.as_ref(),
                &file,
                "classes",
                setup,
                TableFile::table,
            )?,
            schedule: optional(
                model.schedule.as_ref(),
                &file,
                "schedule",
                setup,
                TableFile::table,
            )?,
            stations,
        })
    }

    fn are_basic(&self) -> bool {
        let mut routes = self.routes.iter().flat_map(Table::rows);
        self.classes.iter().flat_map(Table::rows).next().is_none()
            && self.schedule.iter().flat_map(Table::rows).next().is_none()
            && self.stations.rows().all(|row| row.is_basic())
            && routes.all(|row| row.class.is_none() && row.becomes.is_none())
    }
}

pub fn read(model: &Queueing, stations: &Path, setup: &mut Setup) -> Result<Network> {
    drawn::check_undrawn(model, setup)?;
    if let Some(unit) = model.unit {
        setup.expect_time_unit(unit.name());
    }
    let mut tables = Tables::read(model, stations, setup)?;
    let changed = cells::apply(model, &mut tables)?;
    let stations = Names::of(&tables.stations, "station", |station| &station.name)?;
    let terms = Terms {
        classes: Labels::classes(&tables)?,
        exits: Labels::exits(&model.exits, &stations)?,
        stations,
        unit: model.unit,
    };
    let mut layout = Layout {
        stations: stations::read(&tables.stations, &terms, setup)?,
        classes: terms.classes.names.clone(),
        exits: terms.exits.names.clone(),
        entrances: 0,
        emits_visits: model.visits,
    };
    if let Some(table) = &tables.classes {
        classes::apply(table, &terms, &mut layout, setup)?;
    }
    schedule::apply(model, &tables, &changed, &terms, &mut layout, setup)?;
    if let Some(table) = &tables.routes {
        routes::apply(table, &terms, &mut layout, setup)?;
    }
    survey::check(&tables.stations, &layout, setup)?;
    if tables.are_basic() && model.exits.is_empty() && !model.detailed && !model.visits {
        let mut times = Distributions::default();
        let rows = tables.stations.into_rows().into_iter().map(|row| Row {
            checksum: network::checksum(row.name.bytes()),
            name: row.name,
            servers: row.servers,
            capacity: row.capacity,
            arrivals: row.arrivals.map(|time| times.share(&time)),
            service: times.share(&row.service.expect("the survey has found it")),
        });
        return Network::basic(rows.collect(), network::links_of(&layout));
    }
    survey::complete(&mut layout);
    Network::detailed(layout)
}
