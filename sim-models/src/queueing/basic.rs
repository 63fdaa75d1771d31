//! A station that serves in order of arrival, and loses the jobs that find it full.

use std::collections::BTreeMap;

use peekwarp::toolkit::{Histogram, Measure, Notice, Request, Resource, Span};
use peekwarp::{Context, Result, Sample};
use serde::Serialize;

use super::count::Count;
use super::network::{Network, Row};
use super::{Event, Kind, QueueRow, Queueing, Station, checks, known};

#[derive(Serialize)]
pub struct Figures<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    station: Option<&'a str>,
    utilisation: Option<f64>,
    queue: Option<f64>,
    wait: Option<f64>,
    arrived: u64,
    served: u64,
    lost: u64,
}

/// Unlimited servers have no utilisation.
fn has_limit(station: &Station) -> bool {
    Count(station.jobs.servers()) != Count::UNLIMITED
}

fn figures(station: &Station, span: Span) -> Figures<'static> {
    let measured = station.jobs.statistics();
    Figures {
        station: None,
        utilisation: known(measured.utilisation.over(span).mean()).filter(|_| has_limit(station)),
        queue: known(measured.queue.over(span).mean()),
        wait: known(measured.wait.mean()),
        arrived: measured.arrived.count(),
        served: measured.served.count(),
        lost: measured.refused.count(),
    }
}

/// A branch may have other tables than the run that made this state.
#[inline]
fn row_of<'a>(model: &'a Queueing, station: &Station, id: u32) -> Result<&'a Row> {
    let fits = |row: &&Row| {
        row.checksum == station.identity
            && (matches!(station.kind, Kind::Entrance) || row.arrivals.is_none())
    };
    model
        .network
        .rows
        .get(id as usize)
        .filter(fits)
        .ok_or_else(|| model.misfit(id, false))
}

#[inline]
fn await_entry(row: &Row, station: &mut Station, cx: &mut Context<Queueing>) -> Result<()> {
    if let Some(arrivals) = &row.arrivals {
        cx.send(cx.id(), arrivals.draw(&mut station.arrivals), Event::Entry)?;
    }
    Ok(())
}

#[inline]
fn pass_on(
    network: &Network,
    station: &mut Station,
    entered: f64,
    cx: &mut Context<Queueing>,
) -> Result<()> {
    let mut left = cx.rng().uniform();
    for route in network.routes.links_from(cx.id()) {
        left -= route.data.share;
        if left < 0.0 {
            let delay = route
                .data
                .delay
                .as_ref()
                .map_or(0.0, |delay| delay.draw(cx.rng()));
            return cx.send(route.to, delay, Event::Arrival(entered)).map(drop);
        }
    }
    station.sojourn.add(cx.now() - entered, cx);
    Ok(())
}

pub fn init(model: &Queueing, cx: &mut Context<Queueing>) -> Result<Station> {
    let row = &model.network.rows[cx.id() as usize];
    let mut station = Station {
        jobs: Resource::new(row.servers.0),
        arrivals: cx.generator("arrivals"),
        sojourn: Histogram::default(),
        identity: row.checksum,
        kind: if row.arrivals.is_some() {
            Kind::Entrance
        } else {
            Kind::Inner
        },
    };
    await_entry(row, &mut station, cx)?;
    Ok(station)
}

#[inline]
pub fn handle(
    model: &Queueing,
    station: &mut Station,
    event: &Event,
    cx: &mut Context<Queueing>,
) -> Result<()> {
    let row = row_of(model, station, cx.id())?;
    station
        .jobs
        .set_capacity(row.capacity.map_or(u64::MAX, |places| places.0.into()));
    if station.jobs.servers() != row.servers.0 {
        station.jobs.set_servers(row.servers.0, cx)?;
    }
    let entered = match *event {
        Event::Arrival(entered) => entered,
        Event::Timer(timer) => {
            return match station.jobs.handle(timer, cx)? {
                Notice::Served { customer, .. } => pass_on(&model.network, station, customer, cx),
                _ => Ok(()),
            };
        }
        _ => await_entry(row, station, cx).map(|()| cx.now())?,
    };
    let work = checks::work(&row.service, cx.rng())?;
    station
        .jobs
        .request(Request::new(entered, work), cx)
        .map(drop)
}

pub fn finish(model: &Queueing, station: &Station, cx: &mut Context<Queueing>) -> Result<()> {
    let name = &row_of(model, station, cx.id())?.name;
    cx.emit(
        "stations",
        &Figures {
            station: Some(name),
            ..figures(station, cx.span())
        },
    )?;
    let measured = station.jobs.statistics();
    if has_limit(station) {
        cx.publish("utilisation", &measured.utilisation)?;
    }
    cx.publish("queue", &measured.queue)?;
    cx.publish("wait", &measured.wait)?;
    cx.publish("lost", &measured.refused)?;
    cx.publish("sojourn", &station.sojourn)
}

pub fn results<'a>(
    network: &'a Network,
    stations: &[Station],
    span: Span,
) -> BTreeMap<&'a str, Figures<'a>> {
    let rows = network.rows.iter().zip(stations);
    rows.map(|(row, station)| (&*row.name, figures(station, span)))
        .collect()
}

pub fn sample(name: &str, station: &Station, cx: &mut Sample) -> Result<()> {
    let queue = station.jobs.waiting().count() as u64;
    let row = QueueRow {
        time: cx.now(),
        station: name,
        class: None,
        queue,
        busy: station.jobs.len() - queue,
        blocked: 0,
        servers: has_limit(station).then(|| station.jobs.servers()),
    };
    cx.emit("queues", &row)
}
