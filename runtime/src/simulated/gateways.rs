//! The real logic of gateways, between the groups of nodes into which a schedule divides a run.

use std::collections::BTreeMap;
use std::sync::Arc;

use peekwarp_driver::gateway::{Credits, Router, SiteSize, Sites, Station, Uplink};

use super::clock::Picos;
use super::random_policy::pick;
use crate::model::rng::Rng;

/// What the world must hand back to the gateways at its time.
pub enum Step {
    /// A card's packet reaches its node's uplink.
    Send {
        from: u32,
        to: u32,
        packet: Box<[u8]>,
    },
    /// A datagram has crossed a hop.
    Receive {
        from: Station,
        to: Station,
        datagram: Box<[u8]>,
    },
    /// A station gets round to sending.
    Transmit(Station),
}

/// What comes of a step.
pub enum Effect {
    Later(Picos, Step),
    Landing(u32, Box<[u8]>),
}

pub struct Gateways {
    rng: Rng,
    /// By station: the nodes, and then the gateways.
    uplinks: Vec<Uplink>,
    routers: Vec<Router>,
    /// When each station next transmits.
    alarms: BTreeMap<Station, Picos>,
    /// The mean microseconds until a station transmits, during which packets gather.
    lag: f64,
    latency: Picos,
    /// The chance that a hop loses a datagram, be it a batch or a grant of credit.
    loss: f64,
}

impl Gateways {
    /// Those of one schedule in three, if there are several nodes.
    pub fn draw(seed: u64, nodes: u32) -> Option<Self> {
        // A stream of its own, so that gateways change no other choice of the schedule.
        let mut rng = Rng::new(seed, u32::MAX - 1);
        if nodes < 2 || rng.below(3) > 0 {
            return None;
        }
        let count = nodes.min(2 + rng.below(2));
        let size = |index: u32| {
            let nodes = (nodes + index) / count;
            SiteSize {
                name: index.to_string(),
                nodes,
                gateways: nodes.min(1 + rng.below(2)),
            }
        };
        let sites = Arc::new(Sites::new((0..count).map(size).collect()));
        let tight = |batches| Credits {
            node: batches,
            gateway: batches,
            queued: batches as usize - 1,
            ..Credits::default()
        };
        let credits = pick(&mut rng, [tight(1), tight(4), Credits::default()]);
        let uplink = |rank| Uplink::new(sites.clone(), rank, credits);
        let router = |station| Router::new(sites.clone(), station, credits);
        Some(Self {
            uplinks: (0..nodes).map(uplink).collect::<Option<_>>()?,
            routers: sites.gateways().map(router).collect(),
            alarms: BTreeMap::new(),
            lag: pick(&mut rng, [0.5, 5.0, 50.0]),
            latency: Picos::from_micros(pick(&mut rng, [1.0, 20.0])),
            loss: pick(&mut rng, [0.0, 0.0, 0.02]),
            rng,
        })
    }

    pub fn lie_between(&self, from: u32, to: u32) -> bool {
        self.uplinks[from as usize].leads_to(to)
    }

    pub fn step(&mut self, now: Picos, step: Step) -> Vec<Effect> {
        let mut effects = Vec::new();
        let station = match step {
            Step::Send { from, to, packet } => {
                self.uplinks[from as usize].push(to, &packet);
                from
            }
            Step::Receive { from, to, datagram } => {
                let land = |packet: &[u8]| effects.push(Effect::Landing(to, packet.into()));
                match (to as usize).checked_sub(self.uplinks.len()) {
                    None => self.uplinks[to as usize].receive(now.duration(), &datagram, land),
                    Some(index) => self.routers[index].receive(now.duration(), from, &datagram),
                }
                to
            }
            Step::Transmit(station) if self.alarms.get(&station) == Some(&now) => {
                self.alarms.remove(&station);
                return self.transmit(now, station);
            }
            Step::Transmit(_) => return effects,
        };
        let time = now + Picos::from_micros(self.rng.exponential(self.lag));
        effects.extend(self.set_alarm(station, time));
        effects
    }

    /// Has every station begin.
    pub fn start(&mut self, now: Picos) -> Vec<Effect> {
        let stations = 0..(self.uplinks.len() + self.routers.len()) as Station;
        stations
            .filter_map(|station| self.set_alarm(station, now))
            .collect()
    }

    fn transmit(&mut self, now: Picos, from: Station) -> Vec<Effect> {
        let mut effects = Vec::new();
        let mut send = |to, datagram: &[u8]| {
            if self.rng.uniform() >= self.loss {
                let datagram = datagram.into();
                let step = Step::Receive { from, to, datagram };
                effects.push(Effect::Later(now + self.latency, step));
            }
        };
        let deadline = match (from as usize).checked_sub(self.uplinks.len()) {
            None => {
                let uplink = &mut self.uplinks[from as usize];
                let gateway = uplink.gateway();
                uplink.transmit(now.duration(), |datagram| send(gateway, datagram));
                Some(uplink.deadline())
            }
            Some(index) => {
                self.routers[index].transmit(now.duration(), send);
                self.routers[index].deadline()
            }
        };
        effects.extend(deadline.and_then(|time| self.set_alarm(from, time.into())));
        effects
    }

    fn set_alarm(&mut self, station: Station, time: Picos) -> Option<Effect> {
        if self
            .alarms
            .get(&station)
            .is_some_and(|alarm| *alarm <= time)
        {
            return None;
        }
        self.alarms.insert(station, time);
        Some(Effect::Later(time, Step::Transmit(station)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::cluster::VirtualCluster;
    use super::super::network::Switches;
    use super::super::schedule::Schedule;
    use super::super::world::{Task, World, world};
    use super::*;
    use crate::placement::Layout;

    /// Sends numbered packets from the first node to the last, and returns those that land.
    fn stream(world: &mut World) -> Vec<u8> {
        world.start();
        (0..100).for_each(|number| world.transmit(0, 3, &[number; 300]));
        while world.now < Picos::SECOND {
            if let Task::StepCard(node) = world.next() {
                assert_eq!(node, 3);
            }
        }
        std::iter::from_fn(|| Some(world.receive(3)?[0])).collect()
    }

    #[test]
    fn some_schedules_have_gateways_that_batch_push_back_and_lose() {
        let layout = Layout {
            nodes: 4,
            workers_per_node: 1,
        };
        let (mut direct, mut lossy, mut traffic) = (0, 0, Vec::new());
        for seed in 0..60 {
            let switches = Switches::new(&VirtualCluster::default());
            World::install(layout, switches, Some(Schedule::new(seed)));
            let landed = world(stream);
            assert!(landed.len() > 50 && landed.is_sorted(), "{seed}");
            lossy += usize::from(landed.len() < 100);
            world(|world| match &world.gateways {
                Some(gateways) => traffic.extend(gateways.routers.iter().map(Router::traffic)),
                None => direct += 1,
            });
        }
        assert!(direct > 0 && lossy > 0);
        assert!(traffic.iter().any(|it| it.packets > 2 * it.batches));
        assert!(traffic.iter().any(|it| it.pushbacks > 0));
    }
}
