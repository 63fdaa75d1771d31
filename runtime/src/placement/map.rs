//! The home of every object.
//!
//! The objects stand in one line, and each worker has a stretch of it. So finding an object's slot is
//! a subtraction, and moving load between workers only shifts the bounds, which keeps neighbours
//! together.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Layout;
use crate::error::RunError;
use crate::event::digest::mix;
use crate::model::AnyModel;

/// A worker's number in the whole run: a node's workers are consecutive.
pub type WorkerId = u32;

/// Where each worker's stretch begins, and then where the last one ends. A node's workers share them.
pub type Bounds = Arc<[u32]>;

/// The home of every object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Map {
    /// `None` if the objects stand in order of id.
    line: Option<Line>,
    pub bounds: Bounds,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Line {
    /// By id, each object's rank in the line; and by rank, its id.
    ranks: Arc<[u32]>,
    objects: Arc<[u32]>,
    /// The rank at which each group begins, and then the number of objects. With none, each object is a group.
    groups: Option<Arc<[u32]>>,
}

impl Map {
    /// The model's own placement if it has one, or else blocks.
    pub fn of(model: &dyn AnyModel, workers: u32) -> Result<Self, RunError> {
        let objects = model.objects();
        let blocks = Self::blocks(objects, workers);
        if workers == 1 || !model.places_any(workers) {
            return Ok(blocks);
        }
        Self::table(objects, workers, |object| {
            model
                .place(object, workers)
                .unwrap_or_else(|| blocks.worker_of(object))
        })
    }

    /// Consecutive ids, in shares that differ by at most one.
    pub fn blocks(objects: u32, workers: u32) -> Self {
        let start =
            |worker| (u64::from(worker) * u64::from(objects)).div_ceil(workers.into()) as u32;
        Self {
            line: None,
            bounds: (0..=workers).map(start).collect(),
        }
    }

    /// All objects on the first worker.
    pub fn first_alone(objects: u32, workers: u32) -> Self {
        Self {
            line: None,
            bounds: (0..=workers)
                .map(|worker| objects * worker.min(1))
                .collect(),
        }
    }

    /// Each object on the worker that `place` names, and there in order of id.
    pub fn table(
        objects: u32,
        workers: u32,
        place: impl Fn(u32) -> WorkerId,
    ) -> Result<Self, RunError> {
        let homes: Vec<_> = (0..objects).map(place).collect();
        if let Some((object, worker)) = (0..).zip(&homes).find(|(_, worker)| **worker >= workers) {
            return Err(RunError::Input(format!(
                "object {object} is placed on worker {worker}, but there are only {workers}"
            )));
        }
        let mut line: Vec<_> = (0..objects).collect();
        line.sort_by_key(|object| homes[*object as usize]);
        Ok(Self::lined(line, homes, workers))
    }

    /// The objects in this `line`, which is in order of their `homes`.
    pub fn lined(line: Vec<u32>, homes: Vec<WorkerId>, workers: u32) -> Self {
        let start = |worker| line.partition_point(|object| homes[*object as usize] < worker) as u32;
        let bounds = (0..=workers).map(start).collect();
        if line.is_sorted() {
            return Self { line: None, bounds };
        }
        let mut ranks = homes;
        (0..)
            .zip(&line)
            .for_each(|(rank, object)| ranks[*object as usize] = rank);
        Self {
            line: Some(Line {
                ranks: ranks.into(),
                objects: line.into(),
                groups: None,
            }),
            bounds,
        }
    }

    /// A line in which the objects of each group stand together, where the first of them stood. `group_of` gives
    /// numbers below that of the objects.
    pub fn grouped(&self, group_of: impl Fn(u32) -> u32) -> Self {
        let mut firsts = vec![u32::MAX; self.objects() as usize];
        let mut line: Vec<_> = (0..self.objects())
            .map(|rank| self.object_at(rank))
            .collect();
        for (rank, object) in (0..).zip(&line) {
            let first = &mut firsts[group_of(*object) as usize];
            *first = rank.min(*first);
        }
        let first_of = |object: &u32| firsts[group_of(*object) as usize];
        line.sort_by_key(first_of);
        let bound = |old: &u32| line.partition_point(|object| first_of(object) < *old) as u32;
        let (mut ranks, mut groups) = (vec![0; line.len()], vec![0]);
        for (rank, object) in (0..).zip(&line) {
            ranks[*object as usize] = rank;
        }
        for group in line.chunk_by(|one, other| first_of(one) == first_of(other)) {
            groups.push(groups[groups.len() - 1] + group.len() as u32);
        }
        Self {
            bounds: self.bounds.iter().map(bound).collect(),
            line: Some(Line {
                ranks: ranks.into(),
                objects: line.into(),
                groups: Some(groups.into()),
            }),
        }
    }

    fn groups(&self) -> Option<&[u32]> {
        self.line.as_ref()?.groups.as_deref()
    }

    pub fn has_groups(&self) -> bool {
        self.groups().is_some()
    }

    /// The ranks of the group that has this one.
    fn group_around(&self, rank: u32) -> Range<u32> {
        let Some(starts) = self.groups() else {
            return rank..rank + 1;
        };
        let next = starts.partition_point(|start| *start <= rank);
        starts[next - 1]..starts[next]
    }

    pub fn nearest_group_start(&self, rank: u32) -> u32 {
        let Range { start, end } = self.group_around(rank);
        if rank - start <= end - rank {
            start
        } else {
            end
        }
    }

    pub fn starts_group(&self, rank: u32) -> bool {
        self.group_around(rank).start == rank
    }

    pub fn are_grouped(&self, one: u32, other: u32) -> bool {
        (self.group_around(self.rank_of(one))).contains(&self.rank_of(other))
    }

    pub fn has_line_of(&self, other: &Self) -> bool {
        self.line == other.line
    }

    /// The same line, divided elsewhere. A bound within a group moves to its start.
    pub fn with_bounds(&self, bounds: Bounds) -> Self {
        let moved = |bound: &u32| match *bound < self.objects() {
            true => self.group_around(*bound).start,
            false => *bound,
        };
        Self {
            line: self.line.clone(),
            bounds: match self.has_groups() {
                true => bounds.iter().map(moved).collect(),
                false => bounds,
            },
        }
    }

    /// The same line, with each node's objects on its first worker.
    pub fn gathered(&self, layout: Layout) -> Self {
        let start = |worker: WorkerId| {
            self.bounds[worker.next_multiple_of(layout.workers_per_node) as usize]
        };
        self.with_bounds((0..=self.workers()).map(start).collect())
    }

    /// The same places, with workers that have no objects added up to this number.
    pub fn widened(mut self, workers: u32) -> Self {
        let bounds = self
            .bounds
            .iter()
            .copied()
            .chain(std::iter::repeat(self.objects()));
        self.bounds = bounds.take(workers as usize + 1).collect();
        self
    }

    /// A checksum, by which nodes make sure that they place the objects alike.
    pub fn fingerprint(&self) -> u64 {
        let line = self.line.iter().flat_map(|line| line.objects.iter());
        line.chain(self.bounds.iter())
            .fold(0, |sum, number| mix(!sum) ^ u64::from(*number))
    }

    pub fn workers(&self) -> u32 {
        self.bounds.len() as u32 - 1
    }

    pub fn objects(&self) -> u32 {
        self.bounds[self.bounds.len() - 1]
    }

    /// The workers that have objects.
    pub fn active(&self) -> impl Iterator<Item = WorkerId> {
        (0..self.workers()).filter(|worker| !self.ranks_of(*worker).is_empty())
    }

    #[inline(always)]
    pub fn rank_of(&self, object: u32) -> u32 {
        self.line
            .as_ref()
            .map_or(object, |line| line.ranks[object as usize])
    }

    pub fn object_at(&self, rank: u32) -> u32 {
        self.line
            .as_ref()
            .map_or(rank, |line| line.objects[rank as usize])
    }

    #[inline]
    pub fn worker_of(&self, object: u32) -> WorkerId {
        let rank = self.rank_of(object);
        self.bounds.partition_point(|start| *start <= rank) as u32 - 1
    }

    /// A worker's stretch of the line.
    pub fn ranks_of(&self, worker: WorkerId) -> Range<u32> {
        self.bounds[worker as usize]..self.bounds[worker as usize + 1]
    }

    pub fn share(self, worker: WorkerId) -> Share {
        let ranks = self.ranks_of(worker);
        Share {
            map: self,
            worker,
            first: ranks.start,
            count: ranks.end - ranks.start,
        }
    }
}

/// One worker's view of the map.
#[derive(Clone, Debug)]
pub struct Share {
    pub map: Map,
    pub worker: WorkerId,
    first: u32,
    count: u32,
}

impl Share {
    pub fn len(&self) -> usize {
        self.count as usize
    }

    #[inline(always)]
    pub fn owns(&self, object: u32) -> bool {
        self.slot_of(object) < self.len()
    }

    /// An object's index among this worker's. Another worker's object gets one past them.
    #[inline(always)]
    pub fn slot_of(&self, object: u32) -> usize {
        self.map.rank_of(object).wrapping_sub(self.first) as usize
    }

    pub fn object_in(&self, slot: usize) -> u32 {
        self.map.object_at(self.first + slot as u32)
    }

    /// This worker's objects, by slot.
    pub fn objects(&self) -> Vec<u32> {
        (0..self.len()).map(|slot| self.object_in(slot)).collect()
    }

    /// Those of `objects` that are this worker's, in order.
    pub fn among(&self, objects: Range<u32>) -> Vec<u32> {
        match self.map.line {
            None => {
                (objects.start.max(self.first)..objects.end.min(self.first + self.count)).collect()
            }
            Some(_) => objects.filter(|object| self.owns(*object)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_object_has_exactly_one_slot() {
        for (objects, workers) in [(0, 2), (1, 3), (7, 3), (8, 8), (100, 7)] {
            let scattered = Map::table(objects, workers, |object| object * 5 % workers).unwrap();
            assert!((0..objects).all(|object| scattered.worker_of(object) == object * 5 % workers));
            for map in [Map::blocks(objects, workers), scattered] {
                let shares: Vec<_> = (0..workers)
                    .map(|worker| map.clone().share(worker))
                    .collect();
                assert_eq!(
                    shares.iter().map(Share::len).sum::<usize>(),
                    objects as usize
                );
                for object in 0..objects {
                    let share = &shares[map.worker_of(object) as usize];
                    assert_eq!(share.object_in(share.slot_of(object)), object);
                    assert_eq!(share.among(0..objects)[share.slot_of(object)], object);
                }
            }
        }
    }
}
