//! A user's own places and links.

use std::collections::HashMap;
use std::path::Path;

use peekwarp::topology::Link;
use peekwarp::{Error, Result, Setup};

use super::sheet::{Column, Sheet};
use super::world::{Place, Route, World};

const PLACES: [Column; 3] = [
    Column::Text("name"),
    Column::Number("population"),
    Column::Number("first cases"),
];
const LINKS: [Column; 4] = [
    Column::Text("from"),
    Column::Text("to"),
    Column::Number("travel time"),
    Column::Number("rate"),
];

pub fn read(places_file: &Path, links_file: Option<&Path>, setup: &mut Setup) -> Result<World> {
    let sheet = Sheet::read(places_file, &setup.read(places_file)?, PLACES)?;
    let (mut places, mut ids) = (Vec::new(), HashMap::with_capacity(sheet.rows().len()));
    for (id, [name, population, first_cases]) in (0u32..).zip(sheet.rows()) {
        if let Some((_, line)) = ids.insert(name.text()?, (id, name.line())) {
            return Err(name.refuse(format_args!("a duplicate of line {line}")));
        }
        if name.text()?.eq_ignore_ascii_case("total") {
            return Err(name.refuse("a sum and not a place; delete its row"));
        }
        let place = Place {
            name: name.text()?.to_owned(),
            population: population.count()?,
            first_cases: if first_cases.is_empty() {
                0
            } else {
                first_cases.count()?
            },
        };
        if place.first_cases > place.population {
            return Err(first_cases.refuse(format_args!(
                "more than the population of {}",
                place.population
            )));
        }
        places.push(place);
    }
    if places.is_empty() {
        return Err(Error::new(format_args!(
            "{}: there is no place below the header",
            places_file.display()
        )));
    }

    let mut links = Vec::new();
    if let Some(links_file) = links_file {
        let sheet = Sheet::read(links_file, &setup.read(links_file)?, LINKS)?;
        let mut lines = HashMap::with_capacity(sheet.rows().len());
        for [from, to, time, rate] in sheet.rows() {
            let [start, end] = [from, to].map(|end| match ids.get(end.text()?) {
                Some(&(id, _)) => Ok(id),
                None => Err(end.refuse(format_args!(
                    "an unknown place: it is not in {}",
                    places_file.display()
                ))),
            });
            let link = Link::new(
                start?,
                end?,
                Route {
                    time: time.number()?,
                    rate: rate.number()?,
                },
            );
            if let Some(line) = lines.insert((link.from, link.to), to.line()) {
                return Err(to.refuse(format_args!(
                    "a duplicate of the link from {:?} on line {line}",
                    from.text()?
                )));
            }
            links.push(link);
        }
    }
    World::new(places, links)
}
