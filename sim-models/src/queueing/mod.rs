//! An open network of queues, read from a table of stations and one of routes.
//!
//! A station serves its jobs in order of arrival, and loses those that find it full. A served job takes a
//! route with the chance of that route's share, or else leaves.

mod count;
mod network;

use std::collections::BTreeMap;
use std::path::PathBuf;

use peekwarp::toolkit::{Distribution, Histogram, Measure, Notice, Request, Resource, Span, Timer};
use peekwarp::{Context, Error, Model, Parameter, Result, Rng, Setup};
use serde::{Deserialize, Serialize};

use self::count::Count;
pub use self::network::Network;

/// The parameters of the network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Queueing {
    /// A CSV file with the columns name, servers, capacity, arrivals and service.
    pub stations: Option<PathBuf>,
    /// A CSV file with the columns from, to, share and delay.
    pub routes: Option<PathBuf>,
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
pub struct Station {
    /// A job is the time at which it entered the network.
    jobs: Resource<f64>,
    /// Its own generator, so that two scenarios have the same arrivals.
    arrivals: Rng,
    /// Of the jobs that left the network here.
    sojourn: Histogram,
    /// What a branch cannot change: a checksum of its name, and whether jobs come from outside.
    name: u64,
    has_entries: bool,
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
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self::Timer(timer)
    }
}

/// One station's figures. The means of nothing are `None`.
#[derive(Serialize)]
struct Figures<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    station: Option<&'a str>,
    utilisation: Option<f64>,
    queue: Option<f64>,
    wait: Option<f64>,
    arrived: u64,
    served: u64,
    lost: u64,
}

impl Station {
    /// Unlimited servers have no utilisation.
    fn has_limit(&self) -> bool {
        Count(self.jobs.servers()) != Count::UNLIMITED
    }

    fn figures(&self, span: Span) -> Figures<'static> {
        let (measured, known) = (self.jobs.statistics(), |mean: f64| {
            (!mean.is_nan()).then_some(mean)
        });
        Figures {
            station: None,
            utilisation: known(measured.utilisation.over(span).mean()).filter(|_| self.has_limit()),
            queue: known(measured.queue.over(span).mean()),
            wait: known(measured.wait.mean()),
            arrived: measured.arrived.count(),
            served: measured.served.count(),
            lost: measured.refused.count(),
        }
    }
}

impl Queueing {
    fn row_of(&self, station: &Station, id: u32) -> Result<&network::Station> {
        let row = &self.network.stations[id as usize];
        if row.checksum == station.name && (station.has_entries || row.arrivals.is_none()) {
            return Ok(row);
        }
        Err(Error::new(format_args!(
            "the station {:?} is not the snapshot's: a branch cannot rename or reorder stations, or give one its first arrivals",
            row.name
        )))
    }

    /// Refuses a parameter that the tables would leave without effect.
    fn check_undrawn(&self, setup: &mut Setup) -> Result<()> {
        let usual = Self::default();
        let changes = [
            ("size", self.size != usual.size),
            ("servers", self.servers != usual.servers),
            ("arrivals", self.arrivals != usual.arrivals),
            ("service", self.service != usual.service),
            ("onward", self.onward != usual.onward),
            ("delay", self.delay != usual.delay),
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
                "`{name}` is only for drawn stations: change the tables, or sweep `stations` over several files"
            ))),
            None => Ok(()),
        }
    }

    fn await_entry(&self, station: &mut Station, cx: &mut Context<Self>) -> Result<()> {
        if let Some(arrivals) = &self.network.stations[cx.id() as usize].arrivals {
            cx.send(cx.id(), arrivals.draw(&mut station.arrivals), Event::Entry)?;
        }
        Ok(())
    }

    fn pass_on(&self, station: &mut Station, entered: f64, cx: &mut Context<Self>) -> Result<()> {
        let mut left = cx.rng().uniform();
        for route in self.network.routes.links_from(cx.id()) {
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
}

impl Model for Queueing {
    type State = Station;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.network.stations.len() as u32
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        self.network = match (&self.stations, &self.routes) {
            (Some(stations), routes) => {
                self.check_undrawn(setup)?;
                Network::read(stations, routes.as_deref(), setup)?
            }
            (None, None) => Network::draw(self, setup)?,
            (None, Some(_)) => return Err(Error::new("`routes` needs `stations`")),
        };
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
        let row = &self.network.stations[cx.id() as usize];
        let mut station = Station {
            jobs: Resource::new(row.servers.0),
            arrivals: cx.generator("arrivals"),
            sojourn: Histogram::default(),
            name: row.checksum,
            has_entries: row.arrivals.is_some(),
        };
        self.await_entry(&mut station, cx)?;
        Ok(station)
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        // A branch may have other tables than the run that made this state.
        let row = self.row_of(station, cx.id())?;
        station
            .jobs
            .set_capacity(row.capacity.map_or(u64::MAX, |places| places.0.into()));
        if station.jobs.servers() != row.servers.0 {
            station.jobs.set_servers(row.servers.0, cx)?;
        }
        let entered = match *event {
            Event::Entry => self.await_entry(station, cx).map(|()| cx.now())?,
            Event::Arrival(entered) => entered,
            Event::Timer(timer) => {
                return match station.jobs.handle(timer, cx)? {
                    Notice::Served { customer, .. } => self.pass_on(station, customer, cx),
                    _ => Ok(()),
                };
            }
        };
        let work = row.service.draw(cx.rng());
        if work == f64::INFINITY {
            return Err(Error::new(format_args!(
                "{} has drawn an infinite service",
                row.service
            )));
        }
        station
            .jobs
            .request(Request::new(entered, work), cx)
            .map(drop)
    }

    fn end(&self) -> Option<f64> {
        Some(2000.0)
    }

    fn finish(&self, station: &Station, cx: &mut Context<Self>) -> Result<()> {
        let name = &self.row_of(station, cx.id())?.name;
        cx.emit(
            "stations",
            &Figures {
                station: Some(name),
                ..station.figures(cx.span())
            },
        )?;
        let measured = station.jobs.statistics();
        if station.has_limit() {
            cx.publish("utilisation", &measured.utilisation)?;
        }
        cx.publish("queue", &measured.queue)?;
        cx.publish("wait", &measured.wait)?;
        cx.publish("lost", &measured.refused)?;
        cx.publish("sojourn", &station.sojourn)
    }

    /// Drawn stations are all alike, so they have only the statistics.
    fn results_over(&self, stations: &[Station], span: Span) -> impl Serialize {
        let figures = self
            .network
            .stations
            .iter()
            .zip(stations)
            .map(|(row, station)| (&row.name, station.figures(span)));
        self.stations
            .is_some()
            .then(|| figures.collect::<BTreeMap<_, _>>())
    }

    fn place(&self, station: u32, workers: u32) -> Option<u32> {
        self.network.partition.place(station, workers)
    }

    fn about() -> &'static str {
        "A network of queues, from your own tables of stations and routes"
    }

    fn parameters() -> Vec<Parameter> {
        vec![
            Parameter::new(
                "stations",
                "CSV file",
                "name, servers, capacity, arrivals, service",
            ),
            Parameter::new("routes", "CSV file", "from, to, share, delay"),
            Parameter::new("size", "", "With no file, so many like stations are drawn"),
            Parameter::new("servers", "", "The servers of a drawn station"),
            Parameter::new("arrivals", "time", "Between two of its jobs from outside"),
            Parameter::new("service", "time", "Of one of its services"),
            Parameter::new(
                "onward",
                "",
                "The chance that a served job goes on to another",
            ),
            Parameter::new("delay", "time", "On the way there"),
        ]
    }
}
