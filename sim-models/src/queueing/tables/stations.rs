//! The table of stations.

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Result, Setup};

use super::Terms;
use super::rows::StationRow;
use crate::queueing::checks::{self, MOST_JOBS, MOST_SERVERS};
use crate::queueing::count::Count;
use crate::queueing::rules::{ClassRules, StationRules, WhenFull};
use crate::queueing::schedule::Schedule;

/// About what the rules and the measures of a class at a station take.
const CLASS_BYTES: u64 = 1000;

pub fn read(
    table: &Table<StationRow>,
    terms: &Terms,
    setup: &mut Setup,
) -> Result<Vec<StationRules>> {
    let named_classes = terms.classes.names.len() as u64 - 1;
    setup.expect_bytes(table.rows().len() as u64 * named_classes * CLASS_BYTES)?;
    table
        .rows()
        .map(|row| station(&row, terms, setup))
        .collect()
}

fn station(row: &Row<StationRow>, terms: &Terms, setup: &mut Setup) -> Result<StationRules> {
    if row.servers.0 > MOST_SERVERS && row.servers != Count::UNLIMITED {
        return Err(bad_servers(row));
    }
    if row.capacity.is_some_and(|capacity| capacity < row.servers) {
        return Err(row.refuse(
            "capacity",
            "less than the servers, whose places it includes; leave it empty for no limit",
        ));
    }
    let patience = row
        .patience
        .as_ref()
        .and_then(|patience| patience.0.as_ref());
    checks::time(row, "service", row.service.as_ref(), setup)?;
    checks::arrivals(row, row.arrivals.as_ref(), setup)?;
    checks::time(row, "patience", patience, setup)?;
    checks::batch(row, row.batch.as_ref(), setup)?;
    let target = row
        .target
        .map(|time| checks::cell_time(row, "target", time, terms.unit));
    let shared = ClassRules {
        batch: row.batch.clone(),
        service: row.service.clone(),
        patience: patience.cloned(),
        target: target.transpose()?,
        ..ClassRules::default()
    };
    let mut station = StationRules {
        name: row.name.clone(),
        servers: Schedule::constant(row.servers.0),
        capacity: row.capacity,
        when_full: row.when_full.unwrap_or_default(),
        preemption: row.preemption.unwrap_or_default(),
        discipline: row.discipline.unwrap_or_default(),
        classes: vec![shared; terms.classes.names.len()],
        entrance: 0,
        may_deadlock: false,
        identity: 0,
        timing: 0,
    };
    station.classes[0].arrivals.clone_from(&row.arrivals);
    station.classes[0].present = row.present.unwrap_or(0);
    check_present(row, &station)?;
    if station.when_full == WhenFull::Block && !station.blocks() {
        setup.warn(row.refuse("when_full", "without effect, since this station has no `capacity`; it belongs to the one that is full"));
    }
    Ok(station)
}

pub fn bad_servers(row: &Row<StationRow>) -> peekwarp::Error {
    row.refuse(
        "servers",
        format_args!("not from 1 to {MOST_SERVERS}, or `inf`"),
    )
}

pub fn check_present<R>(row: &Row<R>, station: &StationRules) -> Result<()> {
    let present: u64 = station
        .classes
        .iter()
        .map(|class| u64::from(class.present))
        .sum();
    match station.limit().unwrap_or(MOST_JOBS).min(MOST_JOBS) {
        most if present <= most.into() => Ok(()),
        most => Err(row.refuse(
            "present",
            format_args!("too many: {:?} can start with {most} jobs", station.name),
        )),
    }
}
