//! Synthetic traffic.

use peekwarp::Rng;
use serde::{Deserialize, Serialize};

use super::Network;

/// Where a terminal sends its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Pattern {
    /// To any other terminal.
    Uniform,
    /// To any terminal of the next group or subtree: the worst case for a dragonfly's minimal routing.
    NextGroup,
    /// From terminal *i* of *n* to *n* − 1 − *i*: bit complement, if *n* is a power of two.
    Complement,
    /// To the next terminal.
    Neighbour,
    /// To terminal 0 with the chance [`Network::hot_share`], and else as `Uniform`.
    HotSpot,
}

impl Network {
    pub(super) fn destination(&self, source: u32, rng: &mut Rng) -> u32 {
        let terminals = self.shape().terminals();
        match self.pattern {
            Pattern::HotSpot if source != 0 && rng.uniform() < self.hot_share => 0,
            Pattern::Uniform | Pattern::HotSpot => {
                let drawn = rng.below(terminals - 1);
                drawn + u32::from(drawn >= source)
            }
            Pattern::NextGroup => {
                let size = self.shape().group_terminals();
                (source / size + 1) * size % terminals + rng.below(size)
            }
            Pattern::Complement => terminals - 1 - source,
            Pattern::Neighbour => (source + 1) % terminals,
        }
    }
}
