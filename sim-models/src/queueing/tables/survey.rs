//! What shows only in the network as a whole.

use std::collections::BTreeSet;

use peekwarp::toolkit::Table;
use peekwarp::{Result, Setup};

use super::rows::StationRow;
use super::stations;
use crate::queueing::detailed::deadlock::{self, Waits};
use crate::queueing::network::checksum;
use crate::queueing::rules::{ClassId, ClassRules, Destination, Layout, StationRules};

/// By station, the classes whose jobs can come there.
fn visitors(layout: &Layout) -> Vec<BTreeSet<ClassId>> {
    let (mut visitors, mut open) = (vec![BTreeSet::new(); layout.stations.len()], Vec::new());
    for (id, station) in layout.stations.iter().enumerate() {
        let entering = (0..)
            .zip(&station.classes)
            .filter(|(_, class)| class.enters());
        open.extend(entering.map(|(class, _)| (id, class)));
    }
    while let Some((id, class)) = open.pop() {
        if !visitors[id].insert(class) {
            continue;
        }
        for route in &layout.stations[id].class(class).routes {
            if let Destination::Station(to) = route.to {
                open.push((to as usize, route.becomes.unwrap_or(class)));
            }
        }
    }
    visitors
}

pub fn check(table: &Table<StationRow>, layout: &Layout, setup: &mut Setup) -> Result<()> {
    let visitors = visitors(layout);
    for ((row, station), classes) in table.rows().zip(&layout.stations).zip(&visitors) {
        if station.servers.values().all(|servers| servers == 0) && row.servers.0 == 0 {
            return Err(stations::bad_servers(&row));
        }
        let unserved = classes
            .iter()
            .find(|class| station.class(**class).service.is_none());
        if let Some(class) = unserved.and_then(|class| layout.class_name(*class)) {
            return Err(row.refuse(
                "service",
                format_args!("empty, and the class {class:?} has none of its own there"),
            ));
        }
        if unserved.is_some() || station.classes.iter().all(|class| class.service.is_none()) {
            return Err(row.refuse("service", "empty, or that column is missing"));
        }
    }
    for (class, name) in (0..).zip(&layout.classes).skip(1) {
        let visited = || {
            let stations = layout.stations.iter().zip(&visitors);
            stations.filter(|(_, classes)| classes.contains(&class))
        };
        if visited().next().is_none() {
            setup.warn(format_args!("no job has the class {name:?}: it has no arrivals of its own, and no route brings it"));
        }
        let ranked = visited().find(|(station, _)| {
            station
                .class(class)
                .priority
                .is_some_and(|priority| priority != 0)
        });
        let unranked = visited().find(|(station, classes)| {
            classes.len() > 1 && station.class(class).priority.is_none()
        });
        if let (Some((ranked, _)), Some((unranked, _))) = (ranked, unranked) {
            setup.warn(format_args!(
                "the class {name:?} has a priority at {:?} and none at {:?}, where it is 0; a row with no station holds at all",
                ranked.name, unranked.name
            ));
        }
    }
    Ok(())
}

/// Fills in what follows from the rest.
pub fn complete(layout: &mut Layout) {
    let blocks = |id: u32| layout.stations[id as usize].blocks();
    let targets = |from: u32, station: &StationRules| {
        let routes = station.classes.iter().flat_map(|class| &class.routes);
        let targets = routes.filter_map(|route| match route.to {
            Destination::Station(to) if to != from && blocks(to) => Some(to),
            _ => None,
        });
        targets.collect()
    };
    let blocking = (0..).zip(&layout.stations).filter(|(id, _)| blocks(*id));
    let waits: Waits = blocking
        .map(|(id, station)| (id, targets(id, station)))
        .collect();
    let endangered = deadlock::leading_to_cycles(&waits);
    let labels = checksum(
        layout
            .classes
            .iter()
            .chain(&layout.exits)
            .flat_map(|name| name.bytes().chain([0])),
    );
    for (id, station) in (0..).zip(&mut layout.stations) {
        station.may_deadlock = endangered.contains(&id);
        station.entrance = layout.entrances;
        layout.entrances += u32::from(station.classes.iter().any(ClassRules::enters));
        let sources = station
            .classes
            .iter()
            .map(|class| u8::from(class.has_arrivals()));
        station.identity = checksum(
            station
                .name
                .bytes()
                .chain(labels.to_le_bytes())
                .chain(sources),
        );
        let rates = station.classes.iter().flat_map(|class| &class.rates);
        let numbers = station
            .servers
            .numbers()
            .chain(rates.flat_map(|rates| rates.schedule.numbers()));
        station.timing = checksum(numbers.flat_map(f64::to_le_bytes));
    }
}
