//! What a seed does to a run: slow and stalled workers, late and lost packets, gateways, short memory, forced
//! stops and odd tuning.

use std::collections::BTreeMap;
use std::num::NonZero;

use peekwarp_driver::{Faults, Options};

use super::clock::Picos;
use super::gateways::Gateways;
use super::random_policy::{RandomPolicy, pick};
use crate::control::policy::Policy;
use crate::control::tuning::Tuning;
use crate::model::rng::Rng;
use crate::os::memory::Pressure;
use crate::placement::{Layout, WorkerId};

/// Each schedule has a character of its own, since one mix of everything would hide what only an
/// extreme shows.
pub struct Schedule {
    seed: u64,
    rng: Rng,
    /// Workers take turns at these factors on their costs.
    slowdowns: [f64; 7],
    /// The chance of a stall after a piece of work, and its mean in microseconds.
    stall: (f64, f64),
    /// The same for the delay of a packet or a batch.
    delay: (f64, f64),
    /// The chance that a poll finds another pressure on memory.
    pressure_change: f64,
    /// The latest landing on each way, since a late packet holds up those behind it.
    landings: BTreeMap<(u32, u32), Picos>,
}

impl Schedule {
    pub fn new(seed: u64) -> Self {
        // No object has this id, so the model's draws are others.
        let mut rng = Rng::new(seed, u32::MAX);
        let (all, spread) = (
            pick(&mut rng, [1.0, 1.0, 10.0, 100.0, 300.0]),
            pick(&mut rng, [0.0, 1.0, 8.0]),
        );
        Self {
            slowdowns: std::array::from_fn(|_| all * (1.0 + spread * rng.uniform())),
            stall: pick(
                &mut rng,
                [(0.0, 0.0), (0.1, 3.0), (0.01, 50.0), (0.0005, 1000.0)],
            ),
            delay: pick(
                &mut rng,
                [(0.0, 0.0), (1.0, 5.0), (0.1, 100.0), (0.01, 1000.0)],
            ),
            pressure_change: pick(&mut rng, [0.0, 0.0, 0.0, 0.05]),
            landings: BTreeMap::new(),
            seed,
            rng,
        }
    }

    /// Varies whatever `tuning` leaves to the kernel.
    pub fn vary(&mut self, mut tuning: Tuning) -> Tuning {
        let rng = &mut self.rng;
        let window = NonZero::new(pick(rng, [0, 0, 0, 1, 2, 5, 16, 1000]));
        tuning.window = tuning.window.or(window);
        let interval = NonZero::new(pick(rng, [0, 0, 1, 3, 64]));
        tuning.interval = tuning.interval.or(interval);
        tuning.lazy &= rng.below(4) > 0;
        tuning.aggregate &= rng.below(4) > 0;
        tuning.rebalance &= rng.below(4) > 0;
        tuning
    }

    pub fn record_allowance(&mut self) -> u32 {
        pick(
            &mut self.rng,
            [1, 8, u32::MAX, u32::MAX, u32::MAX, u32::MAX],
        )
    }

    /// Mostly puts chance in the place of the policy, unless `tuning` pins the mode.
    pub fn policy(
        &mut self,
        tuning: Tuning,
        layout: Layout,
        shares_state: bool,
    ) -> Option<Box<dyn Policy>> {
        let events = pick(&mut self.rng, [0, 0, 20, 100, 100, 500]);
        let rng = Rng::new(self.rng.below(u32::MAX).into(), 0);
        (events > 0 && tuning.mode.is_none()).then(|| {
            Box::new(RandomPolicy::new(
                rng,
                events,
                layout,
                tuning.rebalance,
                tuning.selective && !shares_state,
            )) as _
        })
    }

    /// Sometimes makes saves free. A saved state then serves few events before it expires.
    pub fn has_free_saves(&self) -> bool {
        self.seed.is_multiple_of(3)
    }

    /// Sometimes makes the receive queues so small that they fill.
    pub fn shrink_queues(&mut self, options: Options) -> Options {
        options.queue_bytes(pick(&mut self.rng, [4 << 10, 1 << 20, 1 << 20]))
    }

    pub fn faults(&mut self) -> Faults {
        let (rng, mut faults) = (&mut self.rng, Faults::default());
        let most = pick(rng, [0.0, 0.0, 0.01, 0.08]);
        [
            faults.loss,
            faults.duplicate,
            faults.reorder,
            faults.corrupt,
        ] = std::array::from_fn(|_| most * rng.uniform());
        faults.seed = rng.below(u32::MAX).into();
        faults
    }

    /// Sometimes puts gateways between groups of nodes.
    pub fn gateways(&self, nodes: u32) -> Option<Gateways> {
        Gateways::draw(self.seed, nodes)
    }

    /// What `worker` really takes for work of `time`.
    pub fn stretch(&mut self, worker: WorkerId, time: Picos) -> Picos {
        let slowdown = self.slowdowns[worker as usize % self.slowdowns.len()];
        time.scaled(slowdown * (0.5 + self.rng.uniform())) + self.sometimes(self.stall)
    }

    pub fn pressure(&mut self) -> Option<Pressure> {
        use Pressure::{High, Low, Over, Rising};
        (self.rng.uniform() < self.pressure_change)
            .then(|| pick(&mut self.rng, [Low, Low, Low, Low, High, Rising, Over]))
    }

    /// Some schedules stop an event by force now and then.
    pub fn is_runaway(&mut self) -> bool {
        self.seed % 5 == 1 && self.rng.uniform() < 0.003
    }

    pub fn delay(&mut self) -> Picos {
        self.sometimes(self.delay)
    }

    /// When a packet lands that is due at `time`.
    pub fn hold_packet(&mut self, from: u32, to: u32, time: Picos) -> Picos {
        let time = time + self.delay();
        let latest = self.landings.entry((from, to)).or_default();
        *latest = time.max(*latest);
        *latest
    }

    fn sometimes(&mut self, (chance, mean): (f64, f64)) -> Picos {
        match self.rng.uniform() < chance {
            true => Picos::from_micros(self.rng.exponential(mean)),
            false => Picos(0),
        }
    }
}
