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
    /// By index, counted from 0 in each block. It is empty if each object is a group of its own.
    groups: Vec<u32>,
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
            for block in 1..=u64::from(blocks_each) {
                let even = ranks.len() as u64 * block / u64::from(blocks_each);
                let end =
                    (ranks.start + even as u32..ranks.end).find(|rank| map.starts_group(*rank));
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
            if map.has_groups() {
                let mut group = 0;
                groups.extend((ends[0]..ends[1]).map(|index| {
                    group += u32::from(index > ends[0] && map.starts_group(first + index));
                    group
                }));
            }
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

    /// By index, each object's group within its block, unless each is alone.
    #[inline(always)]
    pub fn groups(&self) -> Option<&[u32]> {
        (!self.groups.is_empty()).then_some(&self.groups)
    }

    /// Makes `group` the indices of the group of the object at `index`.
    #[inline(always)]
    pub fn enter_group(&self, group: &mut Range<u32>, index: u32) {
        if self.groups.is_empty() {
            *group = index..index + 1;
        } else if !group.contains(&index) {
            *group = self.search_group(index);
        }
    }

    #[inline(never)]
    fn search_group(&self, index: u32) -> Range<u32> {
        let group = self.map.group_around(self.first + index);
        group.start - self.first..group.end - self.first
    }
}
