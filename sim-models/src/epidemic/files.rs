//! A user's own places and links.

use std::collections::HashMap;
use std::path::Path;

use peekwarp::toolkit::Table;
use peekwarp::topology::Link;
use peekwarp::{Result, Setup};
use serde::Deserialize;

use super::world::{Place, Route, World};
use crate::names::Names;

#[derive(Deserialize)]
struct PlaceRow {
    name: String,
    population: u32,
    first_cases: Option<u32>,
}

#[derive(Deserialize)]
struct LinkRow {
    from: String,
    to: String,
    travel_time: f64,
    rate: f64,
}

pub fn read(places_file: &Path, links_file: Option<&Path>, setup: &mut Setup) -> Result<World> {
    let table = Table::<PlaceRow>::read(setup, places_file)?;
    let names = Names::of(&table, "place", |row| &row.name)?;
    let mut places = Vec::new();
    for row in table.rows() {
        let (population, first_cases) = (row.population, row.first_cases.unwrap_or(0));
        if first_cases > population {
            return Err(row.refuse(
                "first cases",
                format_args!("more than the population of {population}"),
            ));
        }
        places.push(Place {
            name: row.name.clone(),
            population,
            first_cases,
        });
    }
    let links = links_file.map(|file| links(&Table::read(setup, file)?, &names));
    World::new(places, links.transpose()?.unwrap_or_default())
}

fn links(table: &Table<LinkRow>, names: &Names) -> Result<Vec<Link<Route>>> {
    let (mut links, mut lines) = (Vec::new(), HashMap::with_capacity(table.rows().len()));
    for row in table.rows() {
        let (from, to) = (
            names.find(&row.from, &row, "from")?,
            names.find(&row.to, &row, "to")?,
        );
        let (time, rate) = (row.travel_time, row.rate);
        if time.min(rate) < 0.0 {
            return Err(row.refuse(if time < 0.0 { "travel time" } else { "rate" }, "negative"));
        }
        if let Some(line) = lines.insert((from, to), row.line()) {
            return Err(row.refuse(
                "to",
                format_args!("a duplicate of the link from {:?} on line {line}", row.from),
            ));
        }
        links.push(Link::new(from, to, Route { time, rate }));
    }
    Ok(links)
}
