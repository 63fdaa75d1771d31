//! The stations and routes: from a user's tables, or drawn.

use std::collections::HashMap;
use std::path::Path;

use peekwarp::toolkit::{Distribution, Partition, Row, Table};
use peekwarp::topology::{Graph, Link};
use peekwarp::{Result, Setup};
use serde::Deserialize;

use super::Queueing;
use super::count::Count;
use crate::check;
use crate::names::Names;

const MOST_SERVERS: u32 = 1_000_000;
/// Shares that were rounded, such as three of 0.3334, may pass 1 by this much.
const ROUNDING: f64 = 1e-3;
/// A drawn station has so many routes. All but one lead at most `NEAR` stations on.
const ROUTES: u32 = 4;
const NEAR: u32 = 10;
const NOT_NORMAL: &str = "; in place of a normal one, try lognormal(mean=M, sd=D)";

/// One row of the table of stations.
#[derive(Clone, Debug, Deserialize)]
pub struct Station {
    pub name: String,
    pub servers: Count,
    /// The most jobs that it holds, those in service included.
    pub capacity: Option<Count>,
    /// The time between two jobs from outside.
    pub arrivals: Option<Distribution>,
    pub service: Distribution,
    /// Of its name.
    #[serde(skip)]
    pub checksum: u64,
}

#[derive(Deserialize)]
struct RouteRow {
    from: String,
    to: String,
    share: f64,
    delay: Option<Distribution>,
}

#[derive(Clone, Debug)]
pub struct Route {
    pub share: f64,
    pub delay: Option<Distribution>,
}

/// A network's stations, and the routes between them.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub(super) stations: Vec<Station>,
    pub(super) routes: Graph<Route>,
    pub(super) partition: Partition,
}

impl Network {
    fn new(mut stations: Vec<Station>, links: Vec<Link<Route>>) -> Result<Self> {
        for station in &mut stations {
            station.checksum = station.name.bytes().fold(0, |sum, byte| {
                (sum ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
            });
        }
        let routes = Graph::new(stations.len() as u32, links)?;
        Ok(Self {
            stations,
            partition: routes.partition(|link| link.data.share),
            routes,
        })
    }

    pub(super) fn read(
        stations_file: &Path,
        routes_file: Option<&Path>,
        setup: &mut Setup,
    ) -> Result<Self> {
        let table = Table::<Station>::read(setup, stations_file)?;
        let names = Names::of(&table, stations_file, "station", |station| &station.name)?;
        for row in table.rows() {
            if !(1..=MOST_SERVERS).contains(&row.servers.0) && row.servers != Count::UNLIMITED {
                return Err(row.refuse(
                    "servers",
                    format_args!("not from 1 to {MOST_SERVERS}, or `inf`"),
                ));
            }
            if row.capacity.is_some_and(|capacity| capacity < row.servers) {
                return Err(row.refuse(
                    "capacity",
                    "less than the servers, whose places it includes; leave it empty for no limit",
                ));
            }
            check_time(&row, "service", Some(&row.service), setup)?;
            check_time(&row, "arrivals", row.arrivals.as_ref(), setup)?;
            if let Some(what) = row.arrivals.as_ref().and_then(mistaken_arrivals) {
                setup.warn(row.refuse("arrivals", what));
            }
            if row
                .arrivals
                .as_ref()
                .is_some_and(|arrivals| arrivals.mean() == 0.0)
            {
                return Err(row.refuse(
                    "arrivals",
                    "no time between two arrivals; leave it empty for none",
                ));
            }
        }
        let (mut links, mut shares) = (Vec::new(), vec![0.0; table.rows().len()]);
        let mut lines = HashMap::new();
        let routes = routes_file
            .map(|file| Table::<RouteRow>::read(setup, file))
            .transpose()?;
        for row in routes.iter().flat_map(Table::rows) {
            let (from, to) = (
                names.find(&row.from, &row, "from")?,
                names.find(&row.to, &row, "to")?,
            );
            shares[from as usize] += row.share;
            if row.share < 0.0 {
                return Err(row.refuse("share", "negative"));
            }
            if shares[from as usize] > 1.0 + ROUNDING {
                let sum = shares[from as usize] as f32;
                return Err(row.refuse(
                    "share",
                    format_args!(
                        "too much: the shares from {:?} come to {sum}, and may not pass 1",
                        row.from
                    ),
                ));
            }
            check_time(&row, "delay", row.delay.as_ref(), setup)?;
            if row.share == 0.0 {
                let what = "no share, so no job takes this route; if a number has a decimal comma, put quotes round it";
                setup.warn(row.refuse("share", what));
            }
            if let Some(line) = lines.insert((from, to), row.line()) {
                let what = format!(
                    "the route from {:?} on line {line} again, so their shares are summed",
                    row.from
                );
                setup.warn(row.refuse("to", what));
            }
            links.push(Link::new(
                from,
                to,
                Route {
                    share: row.share,
                    delay: row.delay.clone(),
                },
            ));
        }
        Self::new(table.into_rows(), links)
    }

    /// Like stations round a ring, most of whose routes are short.
    pub(super) fn draw(model: &Queueing, setup: &mut Setup) -> Result<Self> {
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
        let station = |id: u32| Station {
            name: id.to_string(),
            servers: Count(model.servers),
            capacity: None,
            arrivals: Some(model.arrivals.clone()),
            service: model.service.clone(),
            checksum: 0,
        };
        let route = Route {
            share: model.onward / f64::from(ROUTES),
            delay: Some(model.delay.clone()),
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
        Self::new((0..model.size).map(station).collect(), links)
    }
}

/// "Poisson arrivals" have exponential times between them.
fn mistaken_arrivals(arrivals: &Distribution) -> Option<String> {
    let (text, rate) = (arrivals.to_string().to_lowercase(), arrivals.mean());
    text.starts_with("poisson").then(|| {
        format!("a whole number that is taken as the time between two arrivals; for {rate} arrivals in a unit of time, write exponential(rate={rate})")
    })
}

fn check_time<R>(
    row: &Row<R>,
    column: &str,
    time: Option<&Distribution>,
    setup: &mut Setup,
) -> Result<()> {
    let Some(time) = time else { return Ok(()) };
    time.load(setup)
        .map_err(|why| row.refuse(column, format_args!("wrong: {why}")))?;
    match time.min() >= 0.0 {
        true => Ok(()),
        false => Err(row.refuse(
            column,
            format_args!("a time that can be negative{NOT_NORMAL}"),
        )),
    }
}
