//! The stations and the routes between them, ready to run.

use std::collections::HashMap;
use std::sync::Arc;

use peekwarp::Result;
use peekwarp::toolkit::{Distribution, Partition};
use peekwarp::topology::{Graph, Link};

use super::count::Count;
use super::rules::{Destination, Layout};

/// A basic station.
#[derive(Clone, Debug)]
pub struct Row {
    pub name: String,
    pub servers: Count,
    /// The most jobs that it holds, those in service included.
    pub capacity: Option<Count>,
    /// The time between two jobs from outside.
    pub arrivals: Option<Arc<Distribution>>,
    pub service: Arc<Distribution>,
    /// Of its name.
    pub checksum: u64,
}

#[derive(Clone, Debug)]
pub struct Route {
    pub share: f64,
    pub delay: Option<Arc<Distribution>>,
}

/// Keeps one copy of each distribution. Rows and routes are then small, and a large network's stay in the cache.
#[derive(Default)]
pub struct Distributions(HashMap<String, Arc<Distribution>>);

impl Distributions {
    pub fn share(&mut self, distribution: &Distribution) -> Arc<Distribution> {
        let known = self.0.entry(distribution.to_string());
        Arc::clone(known.or_insert_with(|| Arc::new(distribution.clone())))
    }
}

/// A network's stations, and the routes between them.
#[derive(Clone, Debug, Default)]
pub struct Network {
    /// Empty if there is a layout.
    pub(super) rows: Vec<Row>,
    pub(super) layout: Option<Layout>,
    pub(super) routes: Graph<Route>,
    pub(super) partition: Partition,
    pub(super) queues_every: Option<f64>,
}

/// Snapshots have these, so it must not change.
pub fn checksum(bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes.into_iter().fold(0, |sum, byte| {
        (sum ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}

/// The routes between stations, of all classes.
pub fn links_of(layout: &Layout) -> Vec<Link<Route>> {
    let (mut links, mut delays) = (Vec::new(), Distributions::default());
    for (from, station) in (0..).zip(&layout.stations) {
        for route in station.classes.iter().flat_map(|class| &class.routes) {
            if let Destination::Station(to) = route.to {
                links.push(Link::new(
                    from,
                    to,
                    Route {
                        share: route.share,
                        delay: route.delay.as_ref().map(|delay| delays.share(delay)),
                    },
                ));
            }
        }
    }
    links
}

impl Network {
    fn joined(stations: usize, links: Vec<Link<Route>>) -> Result<Self> {
        let routes = Graph::new(stations as u32, links)?;
        Ok(Self {
            partition: routes.partition(|link| link.data.share),
            routes,
            ..Self::default()
        })
    }

    pub(super) fn basic(rows: Vec<Row>, links: Vec<Link<Route>>) -> Result<Self> {
        let network = Self::joined(rows.len(), links)?;
        Ok(Self { rows, ..network })
    }

    pub(super) fn detailed(layout: Layout) -> Result<Self> {
        let network = Self::joined(layout.stations.len(), links_of(&layout))?;
        Ok(Self {
            layout: Some(layout),
            ..network
        })
    }

    pub(super) fn name_of(&self, station: u32) -> &str {
        match &self.layout {
            Some(layout) => &layout.stations[station as usize].name,
            None => &self.rows[station as usize].name,
        }
    }
}
