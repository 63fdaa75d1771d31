//! The wiring and routing of the largest dragonfly that its routers allow.
//!
//! A router's ports are `p` to terminals, `a - 1` local and `h` global. A group's global links are
//! numbered through its routers, and lead to the other groups in order.

use peekwarp::{Result, Rng};

use super::link::Class;
use super::port::{Channel, Packet};
use crate::check;

#[derive(Clone, Copy, Debug)]
pub struct Dragonfly {
    pub p: u32,
    pub a: u32,
    pub h: u32,
}

impl Dragonfly {
    /// One to start on, and one more for each global link of a detour.
    pub const VIRTUAL_CHANNELS: u8 = 3;

    pub fn check(self) -> Result<()> {
        // So that a port's number fits 16 bits, and the product below 64.
        check::within("router_terminals", self.p, 1..=16_384)?;
        check::within("group_routers", self.a, 1..=16_384)?;
        check::within("global_links", self.h, 1..=16_384)?;
        let routers = u64::from(self.groups()) * u64::from(self.a);
        check::that(
            routers * u64::from(self.p + 1) <= u32::MAX.into(),
            "router_terminals`, `group_routers`, `global_links",
            (self.p, self.a, self.h),
            format_args!("small enough for {} terminals and routers", u32::MAX),
        )
    }

    pub fn terminals(self) -> u32 {
        self.routers() * self.p
    }

    pub fn routers(self) -> u32 {
        self.groups() * self.a
    }

    pub fn ports(self) -> u32 {
        self.first_global_port() + self.h
    }

    /// The link at a port that faces no terminal, and the router and port at its far end.
    pub fn neighbour(self, router: u32, port: u32) -> (Class, u32, u32) {
        let (group, place) = (router / self.a, router % self.a);
        if let Some(link) = port.checked_sub(self.first_global_port()) {
            let far_group = other(place * self.h + link, group);
            let (far, far_port) = self.gateway(far_group, group);
            return (Class::Global, far, far_port);
        }
        let far = group * self.a + other(port - self.p, place);
        (Class::Local, far, self.local_port(far, router))
    }

    /// The port by which `packet` leaves `router`.
    pub fn route(self, router: u32, packet: &mut Packet) -> u32 {
        let (group, last) = (router / self.a, packet.destination / self.p);
        packet.via.take_if(|via| *via == group);
        let next_group = packet.via.unwrap_or(last / self.a);
        if next_group != group {
            self.port_to_group(router, next_group)
        } else if last != router {
            self.local_port(router, last)
        } else {
            packet.destination % self.p
        }
    }

    /// A packet moves up a virtual channel after each global link, and takes at most one local link
    /// between two. So no cycle of buffers can wait for each other.
    pub fn next_vc(self, input: Channel) -> u8 {
        input.vc + u8::from(u32::from(input.port) >= self.first_global_port())
    }

    /// UGAL at a packet's first router: draws a third group, and returns it if the way through it
    /// looks quicker, by the occupancy of the first port times the links between routers.
    pub fn detour(
        self,
        router: u32,
        destination: u32,
        threshold: u32,
        occupancy: impl Fn(u32) -> u64,
        rng: &mut Rng,
    ) -> Option<u32> {
        let last = destination / self.p;
        let (from, to) = (router / self.a, last / self.a);
        if from == to || self.groups() == 2 {
            return None;
        }
        let drawn = rng.below(self.groups() - 2);
        let via = other(other(drawn, from.min(to)), from.max(to));
        let cost = |groups: &[u32]| {
            occupancy(self.port_to_group(router, groups[0])) * self.links(router, groups, last)
        };
        (cost(&[to]) > cost(&[via, to]) + u64::from(threshold)).then_some(via)
    }

    /// The links from `router` through each of `groups` to `last`.
    fn links(self, mut router: u32, groups: &[u32], last: u32) -> u64 {
        let mut links = 0;
        for &next in groups {
            let group = router / self.a;
            links += 1 + u64::from(self.gateway(group, next).0 != router);
            router = self.gateway(next, group).0;
        }
        links + u64::from(router != last)
    }

    fn port_to_group(self, router: u32, group: u32) -> u32 {
        match self.gateway(router / self.a, group) {
            (gateway, port) if gateway == router => port,
            (gateway, _) => self.local_port(router, gateway),
        }
    }

    /// The router of group `from` that has the link to group `to`, and its port.
    fn gateway(self, from: u32, to: u32) -> (u32, u32) {
        let link = rank(to, from);
        let port = self.first_global_port() + link % self.h;
        (from * self.a + link / self.h, port)
    }

    fn local_port(self, from: u32, to: u32) -> u32 {
        self.p + rank(to % self.a, from % self.a)
    }

    fn first_global_port(self) -> u32 {
        self.p + self.a - 1
    }

    fn groups(self) -> u32 {
        self.a * self.h + 1
    }
}

/// The number at `rank` among all but `own`.
fn other(rank: u32, own: u32) -> u32 {
    rank + u32::from(rank >= own)
}

/// The inverse of [`other`].
fn rank(other: u32, own: u32) -> u32 {
    other - u32::from(other > own)
}
