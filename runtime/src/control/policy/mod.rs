//! Chooses the mode and the placement during a run. No choice can change a result.

mod adaptive;
pub mod allowance;
mod balancer;
mod capacity;
mod chooser;
mod forecast;
mod groups;
mod margin;
mod meter;
mod placer;
mod renewal;
mod room;
mod shared_mode;
pub mod spacing;
mod spread;
mod traffic;
mod windows;

use std::time::Duration;

use self::adaptive::Adaptive;
use super::config::NodeConfig;
use super::protocol::{Load, LoadRequest, WindowPlan};
use super::tuning::Tuning;
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::Map;

pub trait Policy: Send {
    /// The objects have been made, which took `cost`.
    fn start(&mut self, status: &Status, cost: Duration) -> Option<Change>;

    /// Whether the next round is to bring every worker's load.
    fn wants_loads(&self, status: &Status) -> Option<LoadRequest>;

    /// Judges a round, which has brought `loads` if they were wanted.
    fn review(&mut self, status: &Status, loads: Vec<Load>) -> Option<Change>;

    /// The change last asked for is complete.
    fn changed(&mut self, _status: &Status, _cost: ChangeCost) {}

    /// The run has had to leave the mode `from` and log all objects, and has dropped any change that was asked for. That lost it
    /// the time `lost`.
    fn fell_back(&mut self, _status: &Status, _from: Mode, _why: Reason, _lost: Duration) {}

    fn diagnosis(&self) -> Diagnosis;
}

/// Where a run stands.
pub struct Status<'a> {
    pub now: Duration,
    pub committed: u64,
    /// GVT's simulated time.
    pub time: f64,
    pub mode: Mode,
    pub map: &'a Map,
    /// With which the conservative mode last began.
    pub plan: WindowPlan,
    pub margin: Option<u8>,
    /// If so, the conservative mode can recover with no copy.
    pub began_with_init: bool,
    /// About a round trip on the longest wire that is in use.
    pub shortest_round: Duration,
}

/// What is to be done at the next pause.
#[derive(Clone, Debug)]
pub struct Change {
    pub mode: Mode,
    /// The sequential mode needs all objects on the first worker, and the shared mode on their nodes' first.
    pub map: Map,
    pub plan: WindowPlan,
    /// As in a [`Switch`](super::protocol::Switch). It needs a recovery point.
    pub margin: Option<u8>,
    /// In the conservative and the shared mode, how many of each node's threads run events.
    pub threads: u32,
    /// Whether to take a recovery point. The conservative mode keeps the last only while the map stays.
    pub copies: bool,
}

/// What the parts of a change took, if it had them.
#[derive(Clone, Copy, Debug, Default)]
pub struct ChangeCost {
    pub moving: Option<Duration>,
    pub copying: Option<Duration>,
}

/// `cores` is how many threads of a node can run at once.
pub fn choose(
    tuning: Tuning,
    node: &NodeConfig,
    cores: u32,
    shares_state: bool,
) -> Box<dyn Policy> {
    Box::new(Adaptive::new(tuning, node, cores, shares_state))
}

/// A new cost, as far as it is believed: the thread may have lost its core meanwhile.
fn without_outlier(new: Duration, old: Duration) -> Duration {
    new.min(4 * old + Duration::from_millis(2))
}
