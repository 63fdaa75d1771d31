//! A ring of unsorted buckets, built of recycled chunks so that a push allocates nothing.

use crate::event::message::Message;

pub const BUCKETS: i64 = 1024;
const SLOTS: usize = BUCKETS as usize;
const CHUNK: usize = 32;

type Chunk<E> = Vec<Message<E>>;

pub struct Wheel<E> {
    /// The chunk that each bucket is filling, apart from the rest so that they stay in cache.
    tails: Box<[Chunk<E>; SLOTS]>,
    filled: Vec<Vec<Chunk<E>>>,
    occupied: [u64; SLOTS / 64],
    spare: Vec<Chunk<E>>,
}

impl<E> Wheel<E> {
    pub fn new() -> Self {
        Self {
            tails: Box::new([const { Vec::new() }; SLOTS]),
            filled: (0..SLOTS).map(|_| Vec::new()).collect(),
            occupied: [0; _],
            spare: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, bucket: i64, message: Message<E>) {
        let slot = bucket as usize % SLOTS;
        // A loop, which shows the compiler that the push cannot allocate.
        while self.tails[slot].len() == self.tails[slot].capacity() {
            self.extend(slot);
        }
        let tail = &mut self.tails[slot];
        // A store that misses the cache holds up all those behind it.
        crate::os::prefetch::address(tail.as_ptr().wrapping_add(tail.len() + 3));
        tail.push(message.rebuilt());
    }

    #[inline(never)]
    fn extend(&mut self, slot: usize) {
        let fresh = self
            .spare
            .pop()
            .unwrap_or_else(|| Vec::with_capacity(CHUNK));
        let full = std::mem::replace(&mut self.tails[slot], fresh);
        if !full.is_empty() {
            self.filled[slot].push(full);
        }
        self.occupied[slot / 64] |= 1 << (slot % 64);
    }

    /// The first bucket after `current` that holds anything.
    pub fn next_after(&self, current: i64) -> Option<i64> {
        let mut ahead = 1;
        while ahead < SLOTS {
            let slot = (current as usize + ahead) % SLOTS;
            match self.occupied[slot / 64] >> (slot % 64) {
                0 => ahead += 64 - slot % 64,
                bits => return Some(current + ahead as i64 + i64::from(bits.trailing_zeros())),
            }
        }
        None
    }

    /// Moves a bucket's messages to `out`.
    pub fn take(&mut self, bucket: i64, out: &mut Vec<Message<E>>) {
        let slot = bucket as usize % SLOTS;
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        let tail = std::mem::take(&mut self.tails[slot]);
        for mut chunk in self.filled[slot].drain(..).chain([tail]) {
            out.append(&mut chunk);
            self.spare.push(chunk);
        }
    }

    /// Drops the message that `is_it`, if that is in this bucket and the bucket is small.
    pub fn remove(&mut self, bucket: i64, is_it: impl Fn(&Message<E>) -> bool) -> bool {
        let slot = bucket as usize % SLOTS;
        let is_small = self.filled[slot].is_empty();
        let Some(at) = is_small
            .then(|| self.tails[slot].iter().rposition(is_it))
            .flatten()
        else {
            return false;
        };
        self.tails[slot].remove(at);
        self.release_if_empty(slot);
        true
    }

    fn release_if_empty(&mut self, slot: usize) {
        if self.tails[slot].is_empty() && self.filled[slot].is_empty() {
            // The next push then marks the bucket again.
            self.spare.push(std::mem::take(&mut self.tails[slot]));
            self.occupied[slot / 64] &= !(1 << (slot % 64));
        }
    }

    fn occupied_slots(&self) -> impl Iterator<Item = usize> + use<E> {
        (0..).zip(self.occupied).flat_map(|(word, mut bits)| {
            std::iter::from_fn(move || {
                let bit = (bits != 0).then(|| bits.trailing_zeros())?;
                bits &= bits - 1;
                Some(64 * word + bit as usize)
            })
        })
    }

    pub fn retain(&mut self, keep: &mut dyn FnMut(&mut Message<E>) -> bool) {
        for slot in self.occupied_slots() {
            let (filled, tail) = (&mut self.filled[slot], &mut self.tails[slot]);
            tail.retain_mut(&mut *keep);
            for mut chunk in std::mem::take(filled) {
                chunk.retain_mut(&mut *keep);
                if !chunk.is_empty() {
                    filled.push(chunk);
                }
            }
            self.release_if_empty(slot);
        }
    }

    pub fn for_each_slice(&self, visit: &mut dyn FnMut(&[Message<E>])) {
        for slot in self.occupied_slots() {
            self.filled[slot].iter().for_each(|chunk| visit(chunk));
            visit(&self.tails[slot]);
        }
    }

    /// Moves all chunks to `out`.
    pub fn take_all(&mut self, out: &mut Vec<Chunk<E>>) {
        let mut old = std::mem::replace(self, Self::new());
        for chunks in &mut old.filled {
            out.append(chunks);
        }
        for tail in &mut *old.tails {
            out.push(std::mem::take(tail));
        }
    }
}
