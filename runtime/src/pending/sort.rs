//! One bucket of messages, sorted through an index so that the messages themselves stay put.

use crate::message::Message;
use crate::order::Key;

/// A bin with more entries than this would make insertion sort slow.
const CROWD: u32 = 24;
/// How many pops ahead a prefetch must be to hide a cache miss.
const AHEAD: usize = 6;

pub struct Run<E> {
    messages: Vec<Message<E>>,
    /// For each message not yet popped, latest first: its rank in the upper half (the smaller, the
    /// later in the bucket) and its index in the lower.
    order: Vec<u64>,
    unsorted: Vec<u64>,
    bins: Vec<u32>,
}

impl<E> Run<E> {
    pub fn new() -> Self {
        Self {
            messages: Vec::new(),
            order: Vec::new(),
            unsorted: Vec::new(),
            bins: Vec::new(),
        }
    }

    #[inline]
    pub fn peek(&self) -> Option<&Message<E>> {
        self.order.last().map(|&entry| &self.messages[index(entry)])
    }

    /// A message that is a few pops away. It starts loading one that is twice as far.
    #[inline]
    pub fn upcoming(&self) -> Option<&Message<E>> {
        let ahead = |pops| {
            self.messages
                .get(index(*self.order.get(self.order.len().wrapping_sub(pops))?))
        };
        if let Some(later) = ahead(2 * AHEAD) {
            crate::prefetch::start_of(&later.target);
        }
        ahead(AHEAD)
    }

    #[inline(always)]
    pub fn pop_before(&mut self, horizon: &Key) -> Option<Message<E>> {
        let message = &mut self.messages[index(*self.order.last()?)];
        message.key.is_before(horizon).then(|| {
            self.order.pop();
            message.take()
        })
    }

    /// Replaces the used-up run by what `fill` gives, and returns its length. `fraction` is how far
    /// into the bucket a key lies.
    #[inline]
    pub fn load(
        &mut self,
        fill: impl FnOnce(&mut Vec<Message<E>>),
        fraction: impl Fn(Key) -> f64,
    ) -> usize {
        self.messages.clear();
        fill(&mut self.messages);
        self.unsorted.clear();
        self.unsorted
            .extend(self.messages.iter().zip(0..).map(|(message, index)| {
                u64::from(!((fraction(message.key) * 4_294_967_296.0) as u32)) << 32 | index
            }));
        if sort(&self.unsorted, &mut self.bins, &mut self.order) {
            for ties in self.order.chunk_by_mut(|a, b| a >> 32 == b >> 32) {
                ties.sort_unstable_by(|a, b| {
                    self.messages[index(*b)].cmp(&self.messages[index(*a)])
                });
            }
        }
        self.order.len()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&mut Message<E>) -> bool) {
        self.order.retain(|&entry| {
            let message = &mut self.messages[index(entry)];
            let stays = keep(message);
            if !stays {
                message.take();
            }
            stays
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = &Message<E>> {
        self.order.iter().map(|&entry| &self.messages[index(entry)])
    }

    pub fn into_messages(mut self) -> impl Iterator<Item = Message<E>> {
        self.order
            .into_iter()
            .map(move |entry| self.messages[index(entry)].take())
    }
}

#[inline]
fn index(entry: u64) -> usize {
    entry as u32 as usize
}

/// Sorts `entries` into `sorted`, and tells whether two have the same rank.
fn sort(entries: &[u64], bins: &mut Vec<u32>, sorted: &mut Vec<u64>) -> bool {
    let count = (2 * entries.len()).next_power_of_two().max(2);
    let bin = |entry: u64| (entry >> (64 - count.trailing_zeros())) as usize;
    bins.clear();
    bins.resize(count, 0);
    entries.iter().for_each(|&entry| bins[bin(entry)] += 1);
    let is_crowded = bins.iter().fold(0, |most, &size| size.max(most)) > CROWD;
    sorted.clear();
    sorted.extend_from_slice(entries);
    if is_crowded {
        sorted.sort_unstable();
    } else {
        let mut total = 0;
        for bin in bins.iter_mut() {
            total += std::mem::replace(bin, total);
        }
        for &entry in entries {
            let next = &mut bins[bin(entry)];
            sorted[*next as usize] = entry;
            *next += 1;
        }
        insertion_sort(sorted);
    }
    sorted
        .windows(2)
        .fold(false, |tie, pair| tie | (pair[0] >> 32 == pair[1] >> 32))
}

fn insertion_sort(entries: &mut [u64]) {
    // Most disorder is between two neighbours. One pass without branches mends that, which leaves
    // the branch below predictable.
    let Some(&(mut larger)) = entries.first() else {
        return;
    };
    for at in 1..entries.len() {
        let entry = entries[at];
        entries[at - 1] = larger.min(entry);
        larger = larger.max(entry);
    }
    entries[entries.len() - 1] = larger;
    for mut at in 1..entries.len() {
        while at > 0 && entries[at - 1] > entries[at] {
            entries.swap(at - 1, at);
            at -= 1;
        }
    }
}
