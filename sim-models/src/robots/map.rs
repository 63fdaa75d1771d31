//! What a robot knows of the region.

use std::collections::VecDeque;

use peekwarp::topology::Grid;
use peekwarp::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Robots;

/// In microseconds, for each cell that a search visits.
const SEARCH_COST: f64 = 0.03;

/// The cell to go to next.
pub enum Step {
    Towards(u32),
    /// No way is known, so this is any that can be reached.
    Aimless(u32),
}

/// When a cell was seen, in whole units of time, and its ways then. The later is the greater, and 0 is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Sighting(u32);

impl Sighting {
    pub fn new(time: f64, ways: u8) -> Self {
        Self(((time + 1.0) as u32).min(u32::MAX >> 6) << 6 | u32::from(ways))
    }

    fn has_way(self, way: usize) -> bool {
        self.0 >> way & 1 == 1
    }
}

/// By cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Map(Vec<Sighting>);

impl Map {
    pub fn new(cells: u32) -> Self {
        Self(vec![Sighting::default(); cells as usize])
    }

    pub fn note(&mut self, cell: u32, sighting: Sighting) {
        self.0[cell as usize] = sighting;
    }

    /// Both get the later sighting of each cell.
    pub fn exchange(&mut self, other: &mut Self) {
        for (ours, theirs) in self.0.iter_mut().zip(&mut other.0) {
            *ours = (*ours).max(*theirs);
            *theirs = *ours;
        }
    }

    pub fn known_share(&self) -> f64 {
        self.0.iter().filter(|seen| seen.0 > 0).count() as f64 / self.0.len() as f64
    }

    /// The first step towards the nearest cell that is wanted.
    pub fn way_to(
        &self,
        is_wanted: impl Fn(u32, Sighting) -> bool,
        grid: Grid,
        from: u32,
        cx: &mut Context<Robots>,
    ) -> Result<Step> {
        // It decides between ways of one length.
        let turn = cx.rng().below(6) as usize;
        let (mut is_reached, mut queue) =
            (vec![false; self.0.len()], VecDeque::from([(from, None)]));
        let mut any_step = from;
        is_reached[from as usize] = true;
        while let Some((cell, first_step)) = queue.pop_front() {
            cx.spend(SEARCH_COST)?;
            let (seen, neighbours) = (self.0[cell as usize], grid.neighbours(cell));
            if let Some(step) = first_step.filter(|_| is_wanted(cell, seen)) {
                return Ok(Step::Towards(step));
            }
            for way in (turn..neighbours.len())
                .chain(0..turn.min(neighbours.len()))
                .filter(|way| seen.has_way(*way))
            {
                let next = neighbours[way];
                if !std::mem::replace(&mut is_reached[next as usize], true) {
                    any_step = if first_step.is_none() { next } else { any_step };
                    queue.push_back((next, first_step.or(Some(next))));
                }
            }
        }
        Ok(Step::Aimless(any_step))
    }
}
