//! Which worker runs which object.

use std::sync::Arc;

use crate::api::model::Model;
use crate::failure::RunError;

/// A worker's number in the whole run: a node's workers are consecutive.
pub type WorkerId = u32;

/// The home of every object.
#[derive(Clone, Debug)]
pub enum Map {
    /// Consecutive ids, in shares that differ by at most one.
    Blocks {
        objects: u32,
        workers: u32,
    },
    Table(Arc<[Home]>),
}

#[derive(Clone, Copy, Debug)]
pub struct Home {
    worker: WorkerId,
    /// The object's index among that worker's.
    slot: u32,
}

impl Map {
    /// The model's own placement if it has one, or else blocks.
    pub fn of<M: Model>(model: &M, workers: u32) -> Result<Self, RunError> {
        let objects = model.objects();
        let blocks = Self::Blocks { objects, workers };
        if workers == 1 || (0..objects).all(|object| model.place(object, workers).is_none()) {
            return Ok(blocks);
        }
        Self::table(objects, workers, |object| {
            model
                .place(object, workers)
                .unwrap_or_else(|| blocks.worker_of(object))
        })
    }

    pub fn table(
        objects: u32,
        workers: u32,
        place: impl Fn(u32) -> WorkerId,
    ) -> Result<Self, RunError> {
        let mut counts = vec![0; workers as usize];
        let homes = (0..objects).map(|object| {
            let worker = place(object);
            let count = counts.get_mut(worker as usize).ok_or_else(|| {
                RunError::Input(format!(
                    "object {object} is placed on worker {worker}, but there are only {workers}"
                ))
            })?;
            *count += 1;
            Ok(Home {
                worker,
                slot: *count - 1,
            })
        });
        homes.collect::<Result<_, _>>().map(Self::Table)
    }

    #[inline]
    pub fn worker_of(&self, object: u32) -> WorkerId {
        match *self {
            Self::Blocks { objects, workers } => {
                (u64::from(object) * u64::from(workers) / u64::from(objects)) as u32
            }
            Self::Table(ref homes) => homes[object as usize].worker,
        }
    }

    /// What `worker` needs to know of this map.
    pub fn share(&self, worker: WorkerId) -> Share {
        let (first, members) = match *self {
            Self::Blocks { objects, workers } => {
                let start = |worker: u32| {
                    (u64::from(worker) * u64::from(objects)).div_ceil(workers.into()) as u32
                };
                (
                    start(worker),
                    Members::Block(start(worker + 1) - start(worker)),
                )
            }
            Self::Table(ref homes) => {
                let ours = (0..)
                    .zip(homes.iter())
                    .filter(|(_, home)| home.worker == worker);
                (0, Members::Listed(ours.map(|(object, _)| object).collect()))
            }
        };
        Share {
            map: self.clone(),
            worker,
            first,
            members,
        }
    }
}

/// One worker's objects. Their slots are in order of id.
#[derive(Debug)]
pub struct Share {
    pub map: Map,
    pub worker: WorkerId,
    first: u32,
    members: Members,
}

#[derive(Debug)]
enum Members {
    Block(u32),
    Listed(Vec<u32>),
}

impl Share {
    pub fn len(&self) -> usize {
        match &self.members {
            Members::Block(count) => *count as usize,
            Members::Listed(objects) => objects.len(),
        }
    }

    #[inline]
    pub fn owns(&self, object: u32) -> bool {
        match self.members {
            Members::Block(count) => object.wrapping_sub(self.first) < count,
            Members::Listed(_) => self.map.worker_of(object) == self.worker,
        }
    }

    /// The slot of one of this worker's objects.
    #[inline]
    pub fn slot_of(&self, object: u32) -> usize {
        match &self.map {
            Map::Blocks { .. } => (object - self.first) as usize,
            Map::Table(homes) => homes[object as usize].slot as usize,
        }
    }

    pub fn object_in(&self, slot: usize) -> u32 {
        match &self.members {
            Members::Block(_) => self.first + slot as u32,
            Members::Listed(objects) => objects[slot],
        }
    }

    /// How many of this worker's objects have an id below `object`.
    pub fn count_below(&self, object: u32) -> usize {
        match &self.members {
            Members::Block(count) => object.saturating_sub(self.first).min(*count) as usize,
            Members::Listed(objects) => objects.partition_point(|ours| *ours < object),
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
            for map in [Map::Blocks { objects, workers }, scattered] {
                let shares: Vec<_> = (0..workers).map(|worker| map.share(worker)).collect();
                assert_eq!(
                    shares.iter().map(Share::len).sum::<usize>(),
                    objects as usize
                );
                for object in 0..objects {
                    let share = &shares[map.worker_of(object) as usize];
                    assert!(share.owns(object));
                    assert_eq!(share.object_in(share.slot_of(object)), object);
                    assert_eq!(share.count_below(object), share.slot_of(object));
                }
            }
        }
    }
}
