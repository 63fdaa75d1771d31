//! Which block and which group each of a node's objects is in.
//!
//! An object's *index* is its rank in the line, counted from the node's first. A block is a range of indices.

use std::ops::Range;

use crate::placement::{Layout, Map};

/// A block's number is stored in 16 bits.
const MOST_BLOCKS: u32 = 1 << 12;

pub struct Homes {
    pub map: Map,
    /// The rank of the node's first object.
    first: u32,
    /// By index.
    blocks: Vec<u16>,
    /// By index, the indices of its group. It is empty if each object is a group of its own.
    groups: Vec<Range<u32>>,
    /// Each block's first index, and then the number of objects.
    starts: Vec<u32>,
    /// Each worker's first block, and then the number of blocks.
    firsts: Vec<usize>,
}

impl Homes {
    /// Divides each worker's objects into so many blocks, or fewer. No group is divided.
    pub fn new(map: Map, layout: Layout, node: u32, blocks_each: u32) -> Self {
        let first = map.ranks_of(layout.worker_at(node, 0)).start;
        let blocks_each = (blocks_each.min(MOST_BLOCKS / layout.workers_per_node)).max(1);
        let (mut starts, mut firsts) = (vec![0], vec![0]);
        for port in 0..layout.workers_per_node {
            let ranks = map.ranks_of(layout.worker_at(node, port));
            for left in (0..u64::from(blocks_each)).rev() {
                // The last are the smallest, since those are what other threads take.
                let rest = ranks.len() as u64 * left.pow(2) / u64::from(blocks_each).pow(2);
                let end = (ranks.end - rest as u32..ranks.end).find(|rank| map.starts_group(*rank));
                let end = end.unwrap_or(ranks.end) - first;
                if starts.last() < Some(&end) {
                    starts.push(end);
                }
            }
            firsts.push(starts.len() - 1);
        }
        let (mut blocks, mut groups) = (Vec::new(), Vec::new());
        for (block, ends) in (0..).zip(starts.windows(2)) {
            blocks.resize(ends[1] as usize, block);
        }
        let count = blocks.len() as u32;
        while map.has_groups() && (groups.len() as u32) < count {
            let start = groups.len() as u32;
            let end = (start + 1..count)
                .find(|index| map.starts_group(first + index))
                .unwrap_or(count);
            groups.resize(end as usize, start..end);
        }
        Self {
            map,
            first,
            blocks,
            groups,
            starts,
            firsts,
        }
    }

    pub fn blocks(&self) -> usize {
        self.starts.len() - 1
    }

    /// Those that have a worker's objects.
    pub fn blocks_of(&self, port: u32) -> Range<usize> {
        self.firsts[port as usize]..self.firsts[port as usize + 1]
    }

    pub fn indices_of(&self, block: usize) -> Range<u32> {
        self.starts[block]..self.starts[block + 1]
    }

    /// Another node's object gets one that has no block.
    #[inline(always)]
    pub fn index_of(&self, object: u32) -> u32 {
        self.map.rank_of(object).wrapping_sub(self.first)
    }

    pub fn object_at(&self, index: u32) -> u32 {
        self.map.object_at(self.first + index)
    }

    #[inline(always)]
    pub fn block_of(&self, index: u32) -> Option<usize> {
        self.blocks.get(index as usize).map(|block| *block as usize)
    }

    pub fn has_groups(&self) -> bool {
        !self.groups.is_empty()
    }

    /// The indices of the group of the object at `index`.
    #[inline(always)]
    pub fn group_of(&self, index: u32) -> Range<u32> {
        self.groups
            .get(index as usize)
            .map_or(index..index + 1, Range::clone)
    }
}
