//! A network of queues, read from tables of stations, routes, classes and a schedule.
//!
//! A station serves its jobs, each of which then takes a route with the chance of that route's share, or else
//! leaves. Networks that need no more than that run on the toolkit's `Resource`, in `basic.rs`. All others
//! run in `detailed/`.

mod basic;
mod checks;
mod count;
mod detailed;
mod drawn;
mod network;
mod rules;
mod schedule;
mod tables;
mod time;

use std::collections::BTreeMap;
use std::path::PathBuf;

use peekwarp::toolkit::{Distribution, Histogram, Resource, Span, Timer};
use peekwarp::{Context, Error, Model, Parameter, Result, Rng, Sample, Setup};
use serde::{Deserialize, Serialize};

pub use self::detailed::Step;
pub use self::network::Network;
use self::rules::Layout;
pub use self::time::{Time, Unit};

/// The parameters of the network.
// Snapshots and sweeps compare all parameters, so those that earlier releases lack are left out unless set.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Queueing {
    /// A CSV file with the columns name, servers, capacity, arrivals and service, and more. Or a workbook with a
    /// sheet for each table.
    pub stations: Option<PathBuf>,
    /// A table with the columns from, to, share, delay, class and becomes, or a matrix.
    pub routes: Option<PathBuf>,
    /// A table with the columns class, station, priority, arrivals, service and patience, and more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub classes: Option<PathBuf>,
    /// A table with the columns station, from, class, rate and servers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<PathBuf>,
    /// The time after which the schedule repeats.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<Time>,
    /// That of all times. Times of day need it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// The ways out of the network to which routes may lead.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exits: Vec<String>,
    /// Values in place of the tables' own, under keys such as `Nurse.servers`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub cells: BTreeMap<String, String>,
    /// Gives percentiles and the other figures also for tables with only the basic columns.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub detailed: bool,
    /// Emits a row for each visit of a job to a station.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub visits: bool,
    /// Emits each station's queue this often.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queues_every: Option<Time>,
    /// With no file, so many like stations are drawn. The fields below are theirs.
    pub size: u32,
    /// At each station.
    pub servers: u32,
    /// The time between two jobs from outside.
    pub arrivals: Distribution,
    /// The time of a service.
    pub service: Distribution,
    /// The chance that a served job goes on to another station.
    pub onward: f64,
    /// The time that it takes to get there.
    pub delay: Distribution,
    /// Made by `prepare`.
    #[serde(skip)]
    pub network: Network,
}

impl Default for Queueing {
    fn default() -> Self {
        let time = |text: &str| text.parse().expect("it is a distribution");
        Self {
            stations: None,
            routes: None,
            classes: None,
            schedule: None,
            period: None,
            unit: None,
            exits: Vec::new(),
            cells: BTreeMap::new(),
            detailed: false,
            visits: false,
            queues_every: None,
            size: 1000,
            servers: 2,
            arrivals: time("exponential(2.5)"),
            service: time("exponential(1)"),
            onward: 0.75,
            delay: time("uniform(0.5, 1.5)"),
            network: Network::default(),
        }
    }
}

/// What a station remembers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[repr(C)] // Only an object's start is prefetched, so the resource comes first.
pub struct Station {
    /// A job is the time at which it entered the network.
    jobs: Resource<f64>,
    /// Its own generator, so that two scenarios have the same arrivals.
    arrivals: Rng,
    /// Of the jobs that left the network here.
    sojourn: Histogram,
    /// A checksum of what a branch cannot change.
    identity: u64,
    kind: Kind,
}

/// Snapshots of earlier releases have a `bool` here, whose bytes are those of the first two variants.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Kind {
    Inner,
    /// Jobs come from outside.
    Entrance,
    /// It has its own jobs, generators and sojourns.
    Detailed(Box<detailed::Station>),
}

/// What happens at a station.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// A job comes from outside.
    Entry,
    /// A job that entered at this time comes from another station.
    Arrival(f64),
    /// A service ends.
    Timer(Timer),
    /// Anything in a network with more than the basic columns.
    Step(Step),
}

// A larger event would slow the basic networks too.
const _: () = assert!(size_of::<Event>() <= 16);

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

#[derive(Serialize)]
#[serde(untagged)]
enum Results<'a> {
    Basic(BTreeMap<&'a str, basic::Figures<'a>>),
    Detailed(detailed::Results<'a>),
}

/// A row of the streams `queues` and `class_queues`.
#[derive(Serialize)]
struct QueueRow<'a> {
    time: f64,
    station: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    class: Option<&'a str>,
    queue: u64,
    busy: u64,
    blocked: u64,
    servers: Option<u32>,
}

/// The mean of nothing is `None`.
fn known(mean: f64) -> Option<f64> {
    (!mean.is_nan()).then_some(mean)
}

impl Queueing {
    /// A branch may have other tables than the run that made this state.
    fn layout_for(&self, identity: u64, id: u32) -> Result<&Layout> {
        let layout = self.network.layout.as_ref();
        let fits = |layout: &&Layout| layout.stations[id as usize].identity == identity;
        layout.filter(fits).ok_or_else(|| self.misfit(id, true))
    }

    #[cold]
    fn misfit(&self, id: u32, was_detailed: bool) -> Error {
        if was_detailed != self.network.layout.is_some() {
            return Error::new(
                "of a snapshot and its branch, both or neither must have more than the basic columns: set `detailed=true` in both",
            );
        }
        Error::new(format_args!(
            "the station {:?} is not the snapshot's: a branch cannot rename or reorder stations, classes or exits, or give one its first arrivals",
            self.network.name_of(id)
        ))
    }

    #[inline(never)]
    fn step(&self, station: &mut Station, step: Step, cx: &mut Context<Self>) -> Result<()> {
        match &mut station.kind {
            Kind::Detailed(own) => {
                own.handle(step, self.layout_for(station.identity, cx.id())?, cx)
            }
            _ => Err(self.misfit(cx.id(), false)),
        }
    }
}

impl Model for Queueing {
    type State = Station;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.network.routes.nodes()
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.network = match &self.stations {
            Some(stations) => tables::read(self, stations, setup)?,
            None => drawn::draw(self, setup)?,
        };
        let for_report = self.stations.as_ref().and(setup.plot_interval());
        self.network.queues_every =
            checks::length("queues_every", self.queues_every, self.unit)?.or(for_report);
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
        let Some(layout) = &self.network.layout else {
            return basic::init(self, cx);
        };
        Ok(Station {
            jobs: Resource::new(0),
            arrivals: cx.generator("arrivals"),
            sojourn: Histogram::default(),
            identity: layout.stations[cx.id() as usize].identity,
            kind: Kind::Detailed(Box::new(detailed::Station::new(layout, cx)?)),
        })
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match event {
            Event::Step(step) => self.step(station, *step, cx),
            _ => basic::handle(self, station, event, cx),
        }
    }

    #[inline]
    fn priority(event: &Event) -> u8 {
        match event {
            Event::Step(step) => step.priority(),
            _ => 0,
        }
    }

    fn end(&self) -> Option<f64> {
        Some(2000.0)
    }

    fn finish(&self, station: &Station, cx: &mut Context<Self>) -> Result<()> {
        match &station.kind {
            Kind::Detailed(own) => own.finish(self.layout_for(station.identity, cx.id())?, cx),
            _ => basic::finish(self, station, cx),
        }
    }

    /// Drawn stations are all alike, so they have only the statistics.
    fn results_over(&self, stations: &[Station], span: Span) -> impl Serialize {
        self.stations.is_some().then(|| match &self.network.layout {
            None => Results::Basic(basic::results(&self.network, stations, span)),
            Some(layout) => {
                let own = stations.iter().filter_map(|station| match &station.kind {
                    Kind::Detailed(own) => Some(&**own),
                    _ => None,
                });
                Results::Detailed(detailed::results(layout, &own.collect::<Vec<_>>(), span))
            }
        })
    }

    fn sample_every(&self) -> Option<f64> {
        self.network.queues_every
    }

    fn sample(&self, stations: &[Station], cx: &mut Sample) -> Result<()> {
        (0..)
            .zip(stations)
            .try_for_each(|(id, station)| match &station.kind {
                Kind::Detailed(own) => own.sample(self.layout_for(station.identity, id)?, id, cx),
                _ => basic::sample(self.network.name_of(id), station, cx),
            })
    }

    fn place(&self, station: u32, workers: u32) -> Option<u32> {
        self.network.partition.place(station, workers)
    }

    fn about() -> &'static str {
        "A network of queues, from your own tables of stations and routes"
    }

    #[rustfmt::skip]
    fn parameters() -> Vec<Parameter> {
        vec![
            Parameter::new("stations", "CSV file", "name, servers, capacity, arrivals, service, …; or a workbook of all tables"),
            Parameter::new("routes", "CSV file", "from, to, share, delay, class, becomes; or a matrix"),
            Parameter::new("size", "", "With no file, so many like stations are drawn"),
            Parameter::new("servers", "", "The servers of a drawn station"),
            Parameter::new("arrivals", "time", "Between two of its jobs from outside"),
            Parameter::new("service", "time", "Of one of its services"),
            Parameter::new("onward", "", "The chance that a served job goes on to another"),
            Parameter::new("delay", "time", "On the way there"),
            Parameter::new("classes", "CSV file", "class, station, priority, arrivals, service, patience, …"),
            Parameter::new("schedule", "CSV file", "station, from, class, rate, servers"),
            Parameter::new("period", "time", "The schedule repeats after it"),
            Parameter::new("unit", "", "seconds, minutes, hours or days; it allows times such as 08:30"),
            Parameter::new("exits", "", "Names of ways out, to which routes may lead"),
            Parameter::new("cells", "", "Values in place of the tables' own: --set Nurse.servers=4").taking_other_keys(),
            Parameter::new("detailed", "", "If true, basic tables get percentiles and the other figures too"),
            Parameter::new("visits", "", "If true, --out has a row for each visit to a station"),
            Parameter::new("queues_every", "time", "--out has each station's queue this often"),
        ]
    }
}
