//! Seeded faults, round any wire.

use std::str::FromStr;

use super::Wire;
use crate::{Error, Result, text};

/// The chance of each fault for each packet sent, and the seed that decides.
///
/// It is written as `loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.01,seed=7`. Any part may be
/// left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Faults {
    /// The packet is dropped.
    pub loss: f64,
    /// It is sent twice.
    pub duplicate: f64,
    /// It is held back until the next one has gone.
    pub reorder: f64,
    /// One of its bytes is changed.
    pub corrupt: f64,
    /// Each node's faults follow from this and its rank.
    pub seed: u64,
}

impl Faults {
    /// Gives these faults to what node `rank` sends on `wire`.
    pub(crate) fn wrap(self, wire: Box<dyn Wire>, rank: u32) -> Box<dyn Wire> {
        let hasher = siphasher::sip::SipHasher13::new_with_keys(self.seed, rank.into());
        Box::new(FaultyWire {
            wire,
            faults: self,
            hasher,
            draws: 0,
            held: None,
        })
    }
}

impl FromStr for Faults {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut faults = Self::default();
        for part in text
            .split(',')
            .map(str::trim)
            .filter(|part| !part.is_empty())
        {
            let bad = |why| Error::input(format!("bad fault {}: {why}", text::quote(part)));
            let (name, value) = part
                .split_once('=')
                .ok_or_else(|| bad("expected NAME=VALUE"))?;
            let chance = match name.trim() {
                "loss" => &mut faults.loss,
                "duplicate" => &mut faults.duplicate,
                "reorder" => &mut faults.reorder,
                "corrupt" => &mut faults.corrupt,
                "seed" => {
                    faults.seed = value
                        .trim()
                        .parse()
                        .map_err(|_| bad("expected a whole number"))?;
                    continue;
                }
                _ => {
                    return Err(bad(
                        "the names are loss, duplicate, reorder, corrupt and seed",
                    ));
                }
            };
            let value = value
                .trim()
                .parse()
                .ok()
                .filter(|value| (0.0..=1.0).contains(value));
            *chance = value.ok_or_else(|| bad("expected a chance from 0 to 1"))?;
        }
        Ok(faults)
    }
}

struct FaultyWire {
    wire: Box<dyn Wire>,
    faults: Faults,
    hasher: siphasher::sip::SipHasher13,
    draws: u64,
    held: Option<(u32, Vec<u8>)>,
}

impl FaultyWire {
    fn draw(&mut self) -> u64 {
        self.draws += 1;
        self.hasher.hash(&self.draws.to_le_bytes())
    }

    fn happens(&mut self, chance: f64) -> bool {
        ((self.draw() >> 11) as f64) < chance * (1u64 << 53) as f64
    }
}

impl Wire for FaultyWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        if self.happens(self.faults.loss) {
            return Ok(());
        }
        let mut packet = packet.to_vec();
        if self.happens(self.faults.corrupt) && !packet.is_empty() {
            let place = (self.draw() % packet.len() as u64) as usize;
            packet[place] ^= (self.draw() % 255 + 1) as u8;
        }
        if self.happens(self.faults.duplicate) {
            self.wire.send(to, &packet)?;
        }
        if self.held.is_none() && self.happens(self.faults.reorder) {
            self.held = Some((to, packet));
            return Ok(());
        }
        self.wire.send(to, &packet)?;
        self.held
            .take()
            .map_or(Ok(()), |(to, packet)| self.wire.send(to, &packet))
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        self.wire.receive(buffer)
    }

    fn describe(&self, node: u32) -> Option<String> {
        self.wire.describe(node)
    }

    fn abandon(&mut self) {
        self.wire.abandon();
    }

    fn flush(&mut self) {
        self.wire.flush();
    }

    fn blame(&self, node: u32) -> Option<String> {
        self.wire.blame(node)
    }
}
