//! The wiring and routing of a k-ary n-tree.
//!
//! Routers are numbered level by level from the leaves. Each has `arity` ports down, and then as many
//! up. Written in base `arity`, the places of two linked routers in their levels differ only in the
//! digit of the lower level.

use peekwarp::{Result, Rng};

use super::link::Class;
use crate::check;

#[derive(Clone, Copy, Debug)]
pub struct FatTree {
    pub arity: u32,
    pub levels: u32,
}

impl FatTree {
    /// No packet goes up after it has gone down, so no cycle of buffers can wait for each other.
    pub const VIRTUAL_CHANNELS: u8 = 1;

    pub fn check(self) -> Result<()> {
        // So that a port's number fits 16 bits.
        check::within("arity", self.arity, 2..=16_384)?;
        check::within("levels", self.levels, 1..=32)?;
        let width = self.arity.checked_pow(self.levels - 1);
        let objects = width.and_then(|width| width.checked_mul(self.arity + self.levels));
        check::that(
            objects.is_some(),
            "arity`, `levels",
            (self.arity, self.levels),
            format_args!("small enough for {} terminals and routers", u32::MAX),
        )
    }

    pub fn terminals(self) -> u32 {
        self.width() * self.arity
    }

    pub fn routers(self) -> u32 {
        self.width() * self.levels
    }

    pub fn ports(self, router: u32) -> u32 {
        let is_top = router / self.width() == self.levels - 1;
        if is_top { self.arity } else { 2 * self.arity }
    }

    /// The link at a port that faces no terminal, and the router and port at its far end.
    pub fn neighbour(self, router: u32, port: u32) -> (Class, u32, u32) {
        let (level, place) = (router / self.width(), router % self.width());
        let (far_level, first_far_port) = if port < self.arity {
            (level - 1, self.arity)
        } else {
            (level + 1, 0)
        };
        let lower = level.min(far_level);
        let (digit, weight) = (self.digit(place, lower), self.arity.pow(lower));
        let far_place = place - digit * weight + port % self.arity * weight;
        let class = if lower + 2 == self.levels {
            Class::Global
        } else {
            Class::Local
        };
        (
            class,
            far_level * self.width() + far_place,
            first_far_port + digit,
        )
    }

    /// The port towards `terminal`, if it is below `router`.
    pub fn down_port(self, router: u32, terminal: u32) -> Option<u32> {
        let (level, place) = (router / self.width(), router % self.width());
        let weight = self.arity.pow(level);
        (place / weight == terminal / self.arity / weight).then(|| self.digit(terminal, level))
    }

    /// Destination-mod-k, which spreads the destinations evenly over the top level.
    pub fn fixed_up_port(self, router: u32, terminal: u32) -> u32 {
        self.arity + self.digit(terminal, router / self.width())
    }

    /// The search starts at random, so that ties do not all fall on one port.
    pub fn least_loaded_up_port(self, occupancy: impl Fn(u32) -> u64, rng: &mut Rng) -> u32 {
        let start = self.arity + rng.below(self.arity);
        let ports = (start..2 * self.arity).chain(self.arity..start);
        ports.min_by_key(|&port| occupancy(port)).unwrap_or(start)
    }

    /// The routers in a level.
    fn width(self) -> u32 {
        self.arity.pow(self.levels - 1)
    }

    fn digit(self, number: u32, position: u32) -> u32 {
        number / self.arity.pow(position) % self.arity
    }
}
