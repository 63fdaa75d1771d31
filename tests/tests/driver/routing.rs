//! The logic of gateways, on one thread and a virtual clock.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use peekwarp_driver::gateway::{Credits, Need, Router, SiteSize, Sites, Station, Uplink};

const STEP: Duration = Duration::from_millis(1);
const PATIENCE: Duration = Duration::from_secs(3);
const TIGHT: Credits = Credits {
    node: 4,
    all_nodes: 100,
    gateway: 4,
    queued: 4,
};

fn sites(sizes: &[(u32, u32)]) -> Arc<Sites> {
    let size = |(name, &(nodes, gateways)): (char, _)| SiteSize {
        name: name.into(),
        nodes,
        gateways,
    };
    Arc::new(Sites::new(('a'..).zip(sizes).map(size).collect()))
}

/// Each hop takes one step.
struct Grid {
    now: Duration,
    uplinks: Vec<Uplink>,
    routers: Vec<Router>,
    /// By station, the datagrams that it has yet to read, with their senders.
    sockets: Vec<VecDeque<(Station, Vec<u8>)>>,
    /// By node.
    arrived: Vec<Vec<Vec<u8>>>,
    /// A station that neither reads nor sends.
    stalled: Option<Station>,
}

impl Grid {
    fn new(sizes: &[(u32, u32)], credits: Credits) -> Self {
        let sites = sites(sizes);
        let uplink = |rank| Uplink::new(sites.clone(), rank, credits).unwrap();
        let router = |station| Router::new(sites.clone(), station, credits);
        let mut grid = Self {
            now: Duration::ZERO,
            uplinks: (0..sites.nodes()).map(uplink).collect(),
            routers: sites.gateways().map(router).collect(),
            sockets: vec![VecDeque::new(); sites.gateways().end as usize],
            arrived: vec![Vec::new(); sites.nodes() as usize],
            stalled: None,
        };
        grid.run(3);
        grid
    }

    fn run(&mut self, steps: u32) {
        (0..steps).for_each(|_| self.step());
    }

    fn step(&mut self) {
        self.now += STEP;
        let (now, mut sent) = (self.now, Vec::new());
        for station in (0..self.sockets.len()).filter(|at| self.stalled != Some(*at as u32)) {
            let datagrams = self.sockets[station].drain(..);
            let mut send = |to, datagram: &[u8]| sent.push((station as u32, to, datagram.to_vec()));
            if let Some(uplink) = self.uplinks.get_mut(station) {
                let mut deliver = |packet: &[u8]| self.arrived[station].push(packet.to_vec());
                datagrams.for_each(|(_, datagram)| uplink.receive(now, &datagram, &mut deliver));
                let gateway = uplink.gateway();
                uplink.transmit(now, |datagram| send(gateway, datagram));
            } else {
                let router = &mut self.routers[station - self.uplinks.len()];
                datagrams.for_each(|(from, datagram)| router.receive(now, from, &datagram));
                router.transmit(now, send);
            }
        }
        for (from, to, datagram) in sent {
            assert!(datagram.len() <= 1204, "too large for a tunnel");
            self.sockets[to as usize].push_back((from, datagram));
        }
    }

    /// What node `rank` would send to its gateway for this packet.
    fn batch(&mut self, rank: usize, to: u32) -> Vec<u8> {
        let mut datagrams = Vec::new();
        self.uplinks[rank].push(to, b"packet");
        self.uplinks[rank].transmit(self.now, |datagram| datagrams.push(datagram.to_vec()));
        datagrams.remove(0)
    }
}

#[test]
fn every_pair_keeps_its_order_and_small_packets_share_datagrams() {
    let mut grid = Grid::new(&[(3, 2), (2, 1), (2, 2)], TIGHT);
    for number in 0..200 {
        for (from, uplink) in (0..).zip(&mut grid.uplinks) {
            for to in (0..7).filter(|to| uplink.leads_to(*to)).collect::<Vec<_>>() {
                uplink.push(to, &[from, to as u8, number].repeat(20));
            }
        }
    }
    grid.run(500);
    for (to, packets) in (0..).zip(&grid.arrived) {
        assert!(packets.iter().all(|packet| packet[1] == to));
        for from in (0..7).filter(|from| grid.uplinks[to as usize].leads_to((*from).into())) {
            let numbers = packets.iter().filter(|packet| packet[0] == from);
            assert!(numbers.map(|packet| packet[2]).eq(0..200));
        }
    }
    for traffic in grid.routers.iter().map(Router::traffic) {
        assert!(
            traffic.batches > 0 && traffic.packets > 3 * traffic.batches,
            "{traffic:?}"
        );
        assert_eq!((traffic.dropped, traffic.refused), (0, 0));
    }
}

#[test]
fn whoever_falls_behind_makes_the_first_sender_wait_and_nothing_is_lost() {
    // The near gateway, the far one, and the receiver.
    for (stalled, pushbacks) in [(2, [0, 0]), (3, [1, 0]), (1, [1, 1])] {
        let mut grid = Grid::new(&[(1, 1), (1, 1)], TIGHT);
        grid.stalled = Some(stalled);
        (0..200).for_each(|number| grid.uplinks[0].push(1, &[number; 1000]));
        grid.run(500);
        let traffic = [0, 1].map(|index| grid.routers[index].traffic());
        assert_eq!(traffic.map(|traffic| traffic.pushbacks), pushbacks);
        assert!(traffic[0].packets <= 24, "{traffic:?}");
        let unread = grid.sockets[stalled as usize].iter();
        assert!(unread.filter(|(_, datagram)| datagram.len() > 1000).count() <= 4);

        grid.stalled = None;
        grid.run(500);
        assert!(grid.arrived[1].iter().map(|packet| packet[0]).eq(0..200));
    }
}

#[test]
fn lost_batches_and_grants_leak_no_credit() {
    let mut grid = Grid::new(&[(1, 1), (1, 1)], TIGHT);
    (0..100).for_each(|_| grid.uplinks[0].push(1, &[0; 1000]));
    for step in 0..600 {
        grid.step();
        grid.sockets[step % 7 % 4].clear();
    }
    (0..100).for_each(|_| grid.uplinks[0].push(1, &[1; 1000]));
    grid.run(500);
    let count = |round| {
        grid.arrived[1]
            .iter()
            .filter(|packet| packet[0] == round)
            .count()
    };
    assert!(count(0) < 100);
    assert_eq!(count(1), 100);
}

#[test]
fn a_packet_off_its_route_is_refused() {
    // Nodes 0 and 1 have the gateways 4 and 5, and nodes 2 and 3 have 6 and 7.
    let mut grid = Grid::new(&[(2, 2), (2, 2)], Credits::default());
    let mut other = Grid::new(&[(2, 2), (3, 2)], Credits::default());
    let cases = [
        (4, 0, grid.batch(0, 1), "for the same site"),
        (4, 0, grid.batch(0, 6), "for a gateway"),
        (4, 0, grid.batch(0, 900), "for no node"),
        (4, 0, grid.batch(1, 2), "in another's name"),
        (4, 1, grid.batch(1, 2), "from another gateway's node"),
        (6, 4, grid.batch(0, 3), "for another gateway's node"),
        (6, 4, grid.batch(1, 2), "through the wrong gateway"),
        (4, 0, other.batch(0, 2), "by another peers file"),
    ];
    for (gateway, from, datagram, case) in cases {
        let router = &mut grid.routers[gateway - 4];
        let before = router.traffic().refused;
        router.receive(grid.now, from, &datagram);
        let traffic = router.traffic();
        assert_eq!(
            (traffic.packets, traffic.refused),
            (0, before + 1),
            "{case}"
        );
    }
}

#[test]
fn any_datagram_is_forwarded_or_refused() {
    let sample = Grid::new(&[(1, 1), (1, 1)], TIGHT).batch(0, 1);
    peekwarp_fuzz::check(&[&sample], |datagram| {
        let mut grid = Grid::new(&[(1, 1), (1, 1)], TIGHT);
        grid.routers[0].receive(grid.now, 0, datagram);
        grid.run(3);
        !grid.arrived[1].is_empty()
    });
}

#[test]
fn a_dead_gateway_is_known_on_both_sides_and_holds_up_no_other_site() {
    let mut grid = Grid::new(&[(1, 1), (1, 1), (1, 1)], TIGHT);
    grid.stalled = Some(4);
    (0..100).for_each(|_| grid.uplinks[0].push(1, &[0; 1000]));
    grid.uplinks[0].push(2, b"past");
    grid.run(1500);
    assert_eq!(grid.arrived[2], [b"past"]);
    let silent = |from: usize, to| grid.uplinks[from].silent_gateway(grid.now, to);
    assert_eq!(
        [silent(0, 1), silent(1, 0), silent(0, 2)],
        [Some((4, 3)), Some((4, 1)), None]
    );
    assert_eq!(grid.routers[0].lost(grid.now), Some(4));
}

#[test]
fn a_gateway_is_needed_until_the_nodes_of_every_site_have_gone() {
    let alone = Router::new(sites(&[(1, 1), (1, 1)]), 2, TIGHT);
    assert_eq!(alone.need(10 * PATIENCE, PATIENCE), Need::NotYet);

    let mut grid = Grid::new(&[(1, 1), (1, 1)], TIGHT);
    let needs = |grid: &Grid| [0, 1].map(|index| grid.routers[index].need(grid.now, PATIENCE));
    grid.stalled = Some(1);
    grid.run(4000);
    assert_eq!(needs(&grid), [Need::Now; 2]);
    grid.uplinks[0].leave(|datagram| grid.sockets[2].push_back((0, datagram.to_vec())));
    grid.run(200);
    assert_eq!(needs(&grid), [Need::Over; 2]);
    let lost = [0, 1].map(|index| grid.routers[index].lost(grid.now));
    assert_eq!(lost, [None, Some(1)]);
}
