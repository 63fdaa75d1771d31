//! Like stations round a ring, most of whose routes are short.

use std::sync::Arc;

use peekwarp::topology::Link;
use peekwarp::{Error, Result, Setup};

use super::Queueing;
use super::checks::{MOST_SERVERS, NOT_NORMAL, mistaken_arrivals};
use super::count::Count;
use super::network::{self, Network, Route, Row};
use crate::check;

/// A station has so many routes. All but one lead at most `NEAR` stations on.
const ROUTES: u32 = 4;
const NEAR: u32 = 10;

pub fn draw(model: &Queueing, setup: &mut Setup) -> Result<Network> {
    check_drawn(model)?;
    check::within("size", model.size, 1..=10_000_000)?;
    check::within("servers", model.servers, 1..=MOST_SERVERS)?;
    check::share("onward", model.onward)?;
    setup.expect_bytes(u64::from(model.size) * (1000 + 100 * u64::from(model.servers)))?;
    for (name, time) in [
        ("arrivals", &model.arrivals),
        ("service", &model.service),
        ("delay", &model.delay),
    ] {
        time.load(setup)?;
        check::that(
            time.min() >= 0.0,
            name,
            time,
            format_args!("a time that cannot be negative{NOT_NORMAL}"),
        )?;
    }
    check::that(
        model.arrivals.mean() > 0.0,
        "arrivals",
        &model.arrivals,
        "above 0",
    )?;
    if let Some(what) = mistaken_arrivals(&model.arrivals) {
        setup.warn(format_args!("`arrivals` is {what}"));
    }
    let [arrivals, service, delay] =
        [&model.arrivals, &model.service, &model.delay].map(|time| Arc::new(time.clone()));
    let station = |id: u32| Row {
        name: id.to_string(),
        servers: Count(model.servers),
        capacity: None,
        arrivals: Some(arrivals.clone()),
        service: service.clone(),
        checksum: network::checksum(id.to_string().bytes()),
    };
    let route = Route {
        share: model.onward / f64::from(ROUTES),
        delay: Some(delay),
    };
    let mut links = Vec::new();
    for number in 0..ROUTES {
        // Each station is also the target of as many routes, so that all have the same load.
        let mut targets: Vec<_> = (0..model.size).collect();
        targets.rotate_left(((1 + setup.rng().below(NEAR)) % model.size) as usize);
        for last in (1..model.size).filter(|_| number == 0) {
            targets.swap(last as usize, setup.rng().below(last + 1) as usize);
        }
        links.extend(
            (0..)
                .zip(targets)
                .map(|(from, to)| Link::new(from, to, route.clone())),
        );
    }
    Network::basic((0..model.size).map(station).collect(), links)
}

/// Refuses a parameter that is only for tables.
fn check_drawn(model: &Queueing) -> Result<()> {
    if let Some(key) = model.cells.keys().next() {
        return Err(Error::new(format_args!(
            "`{key}` is no parameter, and the cell of a table needs `stations`"
        )));
    }
    let given = [
        ("routes", model.routes.is_some()),
        ("classes", model.classes.is_some()),
        ("schedule", model.schedule.is_some()),
        ("period", model.period.is_some()),
        ("exits", !model.exits.is_empty()),
        ("detailed", model.detailed),
        ("visits", model.visits),
    ];
    match given.iter().find(|(_, is_given)| *is_given) {
        Some((name, _)) => Err(Error::new(format_args!("`{name}` needs `stations`"))),
        None => Ok(()),
    }
}

/// Refuses a parameter that the tables would leave without effect.
pub fn check_undrawn(model: &Queueing, setup: &mut Setup) -> Result<()> {
    let usual = Queueing::default();
    let changes = [
        ("size", model.size != usual.size),
        ("servers", model.servers != usual.servers),
        ("arrivals", model.arrivals != usual.arrivals),
        ("service", model.service != usual.service),
        ("onward", model.onward != usual.onward),
        ("delay", model.delay != usual.delay),
    ];
    let given = changes.iter().filter(|(name, _)| setup.is_given(name));
    let given: Vec<_> = given.map(|(name, _)| format!("`{name}`")).collect();
    if !given.is_empty() {
        let given = given.join(", ");
        setup.warn(format_args!(
            "only drawn stations use {given}: those of a table do not"
        ));
    }
    match changes.iter().find(|(_, is_changed)| *is_changed) {
        Some((name, _)) => Err(Error::new(format_args!(
            "`{name}` is only for drawn stations: change the tables, or one of their cells, as in --set Nurse.servers=4"
        ))),
        None => Ok(()),
    }
}
