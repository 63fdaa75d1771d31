//! A schedule's policy: any mode, placement and windows, right or wrong, at any time.

use std::time::Duration;

use crate::control::policy::{Change, Policy, Status};
use crate::control::protocol::{Load, LoadRequest, WindowPlan};
use crate::model::rng::Rng;
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

pub struct RandomPolicy {
    rng: Rng,
    /// The mean number of events between two changes at first, and the count at which the next is due.
    events: u32,
    due: u64,
    layout: Layout,
    may_move: bool,
    may_select: bool,
}

impl RandomPolicy {
    pub fn new(rng: Rng, events: u32, layout: Layout, may_move: bool, may_select: bool) -> Self {
        Self {
            rng,
            events,
            due: 0,
            layout,
            may_move,
            may_select,
        }
    }

    fn change(&mut self, status: &Status) -> Change {
        // Ever more seldom, so that a long run does not consist of changes.
        self.due = status.committed * 21 / 20 + u64::from(1 + self.rng.below(2 * self.events));
        let (objects, workers) = (status.map.objects(), status.map.workers());
        let may_be_alone = workers == 1 || self.may_move;
        let mode = match self.rng.below(7) {
            0 if may_be_alone => Mode::Sequential,
            0..=2 => Mode::Conservative,
            3 | 4 if self.may_move => Mode::Shared,
            _ => Mode::Optimistic,
        };
        let is_moving = self.may_move && (status.mode.gathers_objects() || self.rng.below(3) == 0);
        let map = match mode {
            Mode::Sequential => Map::first_alone(objects, workers),
            _ if is_moving && self.rng.below(3) == 0 => {
                let mut bounds: Vec<_> = (1..workers)
                    .map(|_| self.rng.below(objects + 1))
                    .chain([0, objects])
                    .collect();
                bounds.sort_unstable();
                status.map.with_bounds(bounds.into())
            }
            _ if is_moving => {
                // Often the last nodes get nothing, and rest.
                let used = workers - self.rng.below(2) * self.rng.below(workers);
                let homes: Vec<_> = (0..objects).map(|_| self.rng.below(used)).collect();
                Map::table(objects, workers, |object| homes[object as usize])
                    .expect("those workers exist")
            }
            _ => status.map.clone(),
        };
        let map = if mode == Mode::Shared {
            map.gathered(self.layout)
        } else {
            map
        };
        let map = match mode == Mode::Conservative && self.may_move && self.rng.below(3) == 0 {
            true => self.grouped(&map),
            false => map,
        };
        let margin = (mode == Mode::Optimistic && self.may_select && self.rng.below(2) == 0)
            .then(|| pick(&mut self.rng, [0, 0, 1, 3]));
        let may_keep = mode == Mode::Sequential
            || status.began_with_init
            || (mode, margin.is_some()) == (status.mode, status.margin.is_some())
                && map == *status.map;
        Change {
            mode,
            map,
            plan: match may_keep && self.rng.below(2) == 0 {
                true => status.plan,
                false => self.plan(),
            },
            margin,
            threads: self.layout.workers_per_node
                - self.rng.below(self.layout.workers_per_node) / 2,
            copies: (!mode.is_logged() || margin.is_some())
                && (!may_keep || self.rng.below(2) == 0),
        }
    }

    fn plan(&mut self) -> WindowPlan {
        let rng = &mut self.rng;
        WindowPlan {
            width: pick(rng, [0.0, 1e-4, 0.01, 0.1, 0.1, 0.5, 1.0, 10.0]),
            overlaps: rng.below(2) == 0,
            has_zero_delays: rng.below(3) == 0,
            blocks: pick(rng, [1, 2, 3, 200]),
        }
    }

    /// Groups of neighbours, or of any objects.
    fn grouped(&mut self, map: &Map) -> Map {
        let objects = map.objects();
        let (size, is_random) = (1 + self.rng.below(objects), self.rng.below(2) == 0);
        let group = |object| match is_random {
            true => self.rng.below(objects) / size,
            false => object / size,
        };
        let groups: Vec<_> = (0..objects).map(group).collect();
        map.grouped(|object| groups[object as usize])
    }
}

impl Policy for RandomPolicy {
    fn start(&mut self, status: &Status, _cost: Duration) -> Option<Change> {
        Some(self.change(status))
    }

    fn diagnosis(&self) -> Diagnosis {
        let pinned = Some(Reason::Pinned);
        Diagnosis {
            sequential: pinned,
            conservative: pinned,
            optimistic: pinned,
            shared: pinned,
            ..Diagnosis::default()
        }
    }

    fn wants_loads(&self, _status: &Status) -> Option<LoadRequest> {
        None
    }

    fn review(&mut self, status: &Status, _loads: Vec<Load>) -> Option<Change> {
        (status.committed >= self.due).then(|| self.change(status))
    }
}

pub fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.below(N as u32) as usize]
}
