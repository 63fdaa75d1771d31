//! The table of classes.

use std::collections::HashMap;

use peekwarp::toolkit::{Row, Table};
use peekwarp::{Result, Setup};

use super::rows::ClassRow;
use super::{Terms, labels, stations};
use crate::queueing::checks;
use crate::queueing::rules::{ClassRules, Layout};

pub fn apply(
    table: &Table<ClassRow>,
    terms: &Terms,
    layout: &mut Layout,
    setup: &mut Setup,
) -> Result<()> {
    let (mut rows, mut lines) = (Vec::new(), HashMap::new());
    for row in table.rows() {
        let class = terms
            .classes
            .get(&row.class)
            .expect("this table names the classes");
        let station = match row
            .station
            .as_deref()
            .and_then(|name| terms.stations.get(name))
        {
            None => labels::filled(&row.station)
                .map(|name| terms.stations.find(name, &row, "station"))
                .transpose()?,
            known => known,
        };
        if let Some(line) = lines.insert((class, station), row.line()) {
            return Err(row.refuse("class", format_args!("a duplicate of line {line}")));
        }
        if station.is_none() && (row.arrivals.is_some() || row.present.is_some()) {
            return Err(row.refuse(
                "station",
                "empty, and jobs that arrive or are present need one",
            ));
        }
        rows.push((station, usize::from(class), row));
    }
    // Those for all stations come first, so that a station's own win.
    rows.sort_by_key(|(station, ..)| station.is_some());
    for (station, class, row) in rows {
        let patience = row
            .patience
            .as_ref()
            .and_then(|patience| patience.0.as_ref());
        checks::arrivals(&row, row.arrivals.as_ref(), setup)?;
        checks::time(&row, "service", row.service.as_ref(), setup)?;
        checks::time(&row, "patience", patience, setup)?;
        checks::batch(&row, row.batch.as_ref(), setup)?;
        let target = row
            .target
            .map(|time| checks::cell_time(&row, "target", time, terms.unit))
            .transpose()?;
        let chosen = match station {
            Some(id) => &mut layout.stations[id as usize..=id as usize],
            None => &mut layout.stations[..],
        };
        for station in chosen {
            overlay(&mut station.classes[class], &row, target);
            if row.present.is_some() {
                stations::check_present(&row, station)?;
            }
        }
    }
    Ok(())
}

fn overlay(rules: &mut ClassRules, row: &Row<ClassRow>, target: Option<f64>) {
    rules.priority = row.priority.or(rules.priority);
    rules.arrivals.clone_from(&row.arrivals);
    rules.present = row.present.unwrap_or(0);
    rules.batch = row.batch.clone().or(rules.batch.take());
    rules.service = row.service.clone().or(rules.service.take());
    rules.target = target.or(rules.target);
    if let Some(patience) = &row.patience {
        rules.patience.clone_from(&patience.0);
    }
}
