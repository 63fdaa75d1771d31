//! What one thread has sent to its node's objects, by window and block. Filing a message is one append.

use std::ops::Range;

use super::grid::{Grid, NO_WINDOW, Window};
use crate::event::message::Message;
use crate::event::order::Key;

const CHUNK: usize = 32;
/// The ring has as many windows as these allow.
const MOST_BUCKETS: usize = 1 << 13;
const MOST_ROWS: usize = 1 << 10;
const FEWEST_ROWS: usize = 8;
/// A thread that gets more messages than it sends frees the chunks beyond so many.
const MOST_SPARE: usize = 1 << 11;

/// Some messages of one bucket. Each has its target's index for a serial.
pub type Chunk<E> = Vec<Message<E>>;

/// The buckets, one for each block, that are for the same times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Row {
    /// For the present window, or an earlier one.
    Present,
    Window(Window),
    /// For beyond the ring.
    Far,
}

pub struct Calendar<E> {
    grid: Grid,
    /// The ring holds the windows after this one.
    present: Window,
    /// The length of the ring, a power of two. The rows `Present` and `Far` follow it.
    rows: usize,
    blocks: usize,
    /// The chunk that each bucket is filling.
    tails: Vec<Chunk<E>>,
    /// By row, the full chunks with their blocks.
    filled: Vec<Vec<(usize, Chunk<E>)>>,
    /// A bit for each row.
    occupied: [u64; MOST_ROWS / 64 + 1],
    /// The earliest message in the rows `Present` and `Far`.
    earliest_outside: Key,
    spare: Vec<Chunk<E>>,
}

impl<E> Default for Calendar<E> {
    fn default() -> Self {
        Self {
            grid: Grid::default(),
            present: 0,
            rows: 0,
            blocks: 0,
            tails: Vec::new(),
            filled: Vec::new(),
            occupied: [0; _],
            earliest_outside: Key::NEVER,
            spare: Vec::new(),
        }
    }
}

impl<E> Calendar<E> {
    pub fn new(grid: Grid, present: Window, blocks: usize) -> Self {
        let rows = (MOST_BUCKETS / blocks.next_power_of_two()).clamp(FEWEST_ROWS, MOST_ROWS);
        Self {
            grid,
            present,
            rows,
            blocks,
            tails: (0..(rows + 2) * blocks).map(|_| Vec::new()).collect(),
            filled: (0..rows + 2).map(|_| Vec::new()).collect(),
            ..Self::default()
        }
    }

    /// The rows up to this window must have been taken.
    pub fn advance_to(&mut self, present: Window) {
        self.present = present;
    }

    /// The window of `key`, if that is in the ring.
    #[inline(always)]
    pub fn window_in_ring(&self, key: &Key) -> Option<Window> {
        let window = self.grid.window_of(key.time);
        (window.wrapping_sub(self.present).wrapping_sub(1) < self.rows as u64).then_some(window)
    }

    #[inline(always)]
    pub fn row_of(&self, key: &Key) -> Row {
        match self.window_in_ring(key) {
            Some(window) => Row::Window(window),
            None if self.grid.window_of(key.time) <= self.present => Row::Present,
            None => Row::Far,
        }
    }

    #[inline(always)]
    fn number(&self, row: Row) -> usize {
        match row {
            Row::Window(window) => window as usize & (self.rows - 1),
            Row::Present => self.rows,
            Row::Far => self.rows + 1,
        }
    }

    /// Moves a message for the object at `index` to the `row` that is its own.
    #[inline(always)]
    pub fn push(&mut self, row: Row, block: usize, index: u32, message: &mut Message<E>) {
        if !matches!(row, Row::Window(_)) && message.key.is_before(&self.earliest_outside) {
            self.earliest_outside = message.key.rebuilt();
        }
        let row = self.number(row);
        let bucket = row * self.blocks + block;
        // A loop, which shows the compiler that the push cannot allocate.
        while self.tails[bucket].len() == self.tails[bucket].capacity() {
            self.extend(row, block);
        }
        let tail = &mut self.tails[bucket];
        // A store that misses the cache holds up all those behind it.
        crate::os::prefetch::address(tail.as_ptr().wrapping_add(tail.len() + 3));
        tail.push(Message {
            serial: index,
            ..message.take()
        });
    }

    #[inline(never)]
    fn extend(&mut self, row: usize, block: usize) {
        let fresh = (self.spare.pop()).unwrap_or_else(|| Vec::with_capacity(CHUNK));
        let full = std::mem::replace(&mut self.tails[row * self.blocks + block], fresh);
        if !full.is_empty() {
            self.filled[row].push((block, full));
        }
        self.occupied[row / 64] |= 1 << (row % 64);
    }

    /// Takes back a chunk that has been emptied.
    pub fn recycle(&mut self, chunk: Chunk<E>) {
        if self.spare.len() < MOST_SPARE {
            self.spare.push(chunk);
        }
    }

    /// The first window in the ring that has a message.
    pub fn next_window(&self) -> Window {
        let mut ahead = 0;
        while ahead < self.rows {
            let window = self.present + 1 + ahead as u64;
            let row = self.number(Row::Window(window));
            let (skipped, left) = (
                (self.occupied[row / 64] >> (row % 64)).trailing_zeros() as usize,
                (64 - row % 64).min(self.rows - row),
            );
            if skipped < left {
                return window + skipped as u64;
            }
            ahead += left;
        }
        NO_WINDOW
    }

    /// The earliest message that is not in the ring, once.
    pub fn take_earliest_outside(&mut self) -> Key {
        std::mem::replace(&mut self.earliest_outside, Key::NEVER)
    }

    /// Moves a row's chunks to `taken`, each with its block.
    pub fn take_row(&mut self, row: Row, taken: &mut Vec<(usize, Chunk<E>)>) {
        let row = self.number(row);
        if self.occupied[row / 64] & 1 << (row % 64) == 0 {
            return;
        }
        self.occupied[row / 64] &= !(1 << (row % 64));
        taken.append(&mut self.filled[row]);
        let tails = self.tails[row * self.blocks..][..self.blocks].iter_mut();
        for (block, tail) in tails.enumerate().filter(|(_, tail)| !tail.is_empty()) {
            taken.push((block, std::mem::take(tail)));
        }
    }

    /// All chunks for these blocks. Whoever empties one must not use the calendar again.
    pub fn chunks_for(&mut self, blocks: Range<usize>) -> impl Iterator<Item = &mut Chunk<E>> {
        let Range { start, end } = blocks;
        let filled = self.filled.iter_mut().flatten();
        let filled = filled.filter(move |(block, _)| blocks.contains(block));
        let rows = self.tails.chunks_mut(self.blocks.max(1));
        (filled.map(|(_, chunk)| chunk)).chain(rows.flat_map(move |row| &mut row[start..end]))
    }
}
