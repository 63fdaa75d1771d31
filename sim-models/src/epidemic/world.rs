//! The places, and the links along which people travel.

use peekwarp::topology::{Graph, Link};
use peekwarp::{Result, Rng, Setup};

use super::Epidemic;
use crate::check;

/// The places and links of a run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct World {
    places: Vec<Place>,
    routes: Graph<Route>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub name: String,
    pub population: u32,
    pub first_cases: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    pub time: f64,
    /// Trips in a unit of time. In a [`World`], it includes the place's earlier links.
    pub rate: f64,
}

impl World {
    pub(super) fn new(places: Vec<Place>, mut links: Vec<Link<Route>>) -> Result<Self> {
        let mut totals = vec![0.0; places.len()];
        for link in &mut links {
            totals[link.from as usize] += link.data.rate;
            link.data.rate = totals[link.from as usize];
        }
        let routes = Graph::new(places.len() as u32, links)?;
        Ok(Self { places, routes })
    }

    pub(super) fn len(&self) -> u32 {
        self.routes.nodes()
    }

    pub(super) fn place(&self, id: u32) -> &Place {
        &self.places[id as usize]
    }

    pub(super) fn trip_rate(&self, from: u32) -> f64 {
        self.routes
            .links_from(from)
            .last()
            .map_or(0.0, |link| link.data.rate)
    }

    /// One of a place's links, in proportion to its rate.
    pub(super) fn draw_link(&self, from: u32, rng: &mut Rng) -> &Link<Route> {
        let (links, point) = (
            self.routes.links_from(from),
            (1.0 - rng.uniform()) * self.trip_rate(from),
        );
        &links[links.partition_point(|link| link.data.rate < point)]
    }
}

impl Epidemic {
    pub(super) fn check_small_world(&self) -> Result<()> {
        check::at_least("locations", self.locations, 1)?;
        check::within("first_cases", self.first_cases, 0..=self.population)?;
        check::that(self.degree.is_multiple_of(2), "degree", self.degree, "even")?;
        check::share("rewiring", self.rewiring)?;
        check::not_negative("min_hub_time", self.min_hub_time)?;
        check::positive("min_trip_interval", self.min_trip_interval)?;
        for (name, least, most) in [
            ("hub_time", self.min_hub_time, self.max_hub_time),
            (
                "trip_interval",
                self.min_trip_interval,
                self.max_trip_interval,
            ),
        ] {
            check::that(
                most >= least,
                &format!("max_{name}"),
                most,
                format_args!("at least `min_{name}`"),
            )?;
            check::not_negative(&format!("max_{name}"), most)?;
        }
        Ok(())
    }

    /// The network of Watts and Strogatz: a ring, with a few links rewired at random.
    pub(super) fn small_world(&self, setup: &mut Setup) -> Result<World> {
        let count = self.locations;
        let reach = (self.degree / 2).min(count / 2);
        // The links are there twice while they are sorted.
        let links_each = 2 * u64::from(2 * reach) * size_of::<Link<Route>>() as u64;
        setup.expect_bytes(
            u64::from(count).saturating_mul(size_of::<Place>() as u64 + links_each),
        )?;
        setup.expect_events::<Self>(3 * u64::from(count))?;

        let rng = setup.rng();
        let mut between = |least: f64, most: f64| -> Vec<f64> {
            (0..count)
                .map(|_| least + (most - least) * rng.uniform())
                .collect()
        };
        let hub_times = between(self.min_hub_time, self.max_hub_time);
        let intervals = between(self.min_trip_interval, self.max_trip_interval);
        let mut ring: Vec<u32> = (0..count).collect();
        if self.shuffle {
            (1..count).for_each(|last| ring.swap(last as usize, rng.below(last + 1) as usize));
        }

        let (mut links, mut degrees) = (Vec::new(), vec![0.0; ring.len()]);
        for (seat, &here) in ring.iter().enumerate() {
            for step in 1..=reach {
                let step = if rng.uniform() < self.rewiring {
                    1 + rng.below(count - 1)
                } else {
                    step
                };
                let there = ring[(seat + step as usize) % ring.len()];
                let time = hub_times[here as usize] + hub_times[there as usize];
                for (from, to) in [(here, there), (there, here)] {
                    degrees[from as usize] += 1.0;
                    links.push(Link::new(from, to, Route { time, rate: 0.0 }));
                }
            }
        }
        for Link { from, data, .. } in &mut links {
            data.rate = 1.0 / (intervals[*from as usize] * degrees[*from as usize]);
        }
        let place = |id: u32| Place {
            name: id.to_string(),
            population: self.population,
            first_cases: self.first_cases,
        };
        World::new((0..count).map(place).collect(), links)
    }
}
