//! Sorts a bucket through an index, so that the messages themselves stay put.

use std::cmp::Ordering;

use crate::event::message::Message;

/// A bin with more entries than this would make insertion sort slow.
const LARGEST_BIN: u32 = 24;
/// Fewer ties than this are not worth a radix sort's tables.
const MANY_TIES: usize = 48;

/// A message's rank in the upper half (the smaller, the later) and its index in the lower.
pub type Entry = u64;

#[inline]
pub fn index(entry: Entry) -> usize {
    entry as u32 as usize
}

#[inline]
fn rank(entry: Entry) -> u32 {
    (entry >> 32) as u32
}

/// The room that sorting needs.
#[derive(Default)]
pub struct Sorter {
    scratch: Vec<Entry>,
    bins: Vec<u32>,
}

impl Sorter {
    /// Fills `order` with an entry for each message, latest first.
    pub fn sort<E>(&mut self, messages: &[Message<E>], order: &mut Vec<Entry>) {
        let times = messages.iter().map(|message| message.key.time.bits());
        let (first, last) = times.fold((u64::MAX, 0), |(first, last), time| {
            (first.min(time), last.max(time))
        });
        order.clear();
        if first >= last {
            order.extend(0..messages.len() as u64);
            return self.sort_ties(messages, order);
        }
        let stretch = u64::MAX / (last - first);
        self.sort_by(messages, order, |message| {
            (((last - message.key.time.bits()) * stretch) >> 32) as u32
        });
    }

    /// Fills `order` with an entry for each message: by `rank_of`, and then latest first. It is fastest if the ranks are
    /// spread evenly.
    #[inline]
    pub fn sort_by<E>(
        &mut self,
        messages: &[Message<E>],
        order: &mut Vec<Entry>,
        rank_of: impl Fn(&Message<E>) -> u32,
    ) {
        let entry = |(message, index)| u64::from(rank_of(message)) << 32 | index;
        self.scratch.clear();
        self.scratch
            .extend(messages.iter().zip(0..messages.len() as u64).map(entry));
        if counting_sort(&self.scratch, &mut self.bins, order) {
            let groups = order.chunk_by_mut(|a, b| rank(*a) == rank(*b));
            for ties in groups.filter(|ties| ties.len() > 1) {
                self.sort_ties(messages, ties);
            }
        }
    }

    /// Sorts entries that their times do not tell apart, latest first. They come in order of pushing.
    ///
    /// They are nearly always one generation, in which a sender's messages were pushed in order. So a
    /// stable sort by sender leaves only a check.
    pub fn sort_ties<E>(&mut self, messages: &[Message<E>], ties: &mut [Entry]) {
        let message = |entry: &Entry| &messages[index(*entry)];
        // Often a retraction and its event.
        if let [one, other] = ties {
            if message(one) < message(other) {
                std::mem::swap(one, other);
            }
            return;
        }
        let Some(generation) = ties.first().map(|first| message(first).key.generation()) else {
            return;
        };
        let (mut is_one_generation, mut least, mut most) = (true, u32::MAX, 0);
        for entry in ties.iter_mut() {
            let key = &message(entry).key;
            is_one_generation &= key.is_in(&generation);
            (least, most) = (least.min(key.sender), most.max(key.sender));
            *entry = u64::from(key.sender) << 32 | index(*entry) as u64;
        }
        self.sort_by_rank(ties, least, most);
        let mut is_sorted = is_one_generation;
        for pair in ties.windows(2) {
            // No branch, since nothing predicts which neighbours share a sender.
            let [later, earlier] = [&pair[0], &pair[1]].map(|entry| message(entry).key.sending());
            is_sorted &= (rank(pair[0]) != rank(pair[1])) | (earlier < later);
        }
        if !is_sorted {
            for group in ties.chunk_by_mut(|a, b| !is_one_generation || rank(*a) == rank(*b)) {
                if group.len() > 1 {
                    sort_with(group, &|a, b| message(b).cmp(message(a)));
                }
            }
        }
    }

    /// Sorts entries whose ranks lie from `least` to `most`, the highest first.
    fn sort_by_rank(&mut self, entries: &mut [Entry], least: u32, most: u32) {
        if entries.len() < MANY_TIES {
            entries.sort_unstable();
        } else {
            radix_sort(entries, least, most, &mut self.scratch, &mut self.bins);
        }
        entries.reverse();
    }
}

/// One copy of the standard sort serves every type of event.
#[inline(never)]
fn sort_with(entries: &mut [Entry], compare: &dyn Fn(&Entry, &Entry) -> Ordering) {
    entries.sort_unstable_by(compare);
}

/// A stable sort of entries whose ranks lie from `least` to `most`.
fn radix_sort(
    entries: &mut [Entry],
    least: u32,
    most: u32,
    scratch: &mut Vec<Entry>,
    bins: &mut Vec<u32>,
) {
    let bits = u32::BITS - (most - least).leading_zeros();
    // No more bins than about twice the entries.
    let passes = bits.div_ceil((entries.len().ilog2() + 1).min(11));
    let width = bits.div_ceil(passes.max(1));
    scratch.resize(entries.len(), 0);
    let (mut from, mut to) = (entries, &mut scratch[..]);
    for pass in 0..passes {
        let digit = |entry| ((rank(entry) - least) >> (pass * width)) as usize;
        bins.clear();
        bins.resize(1 << width, 0);
        scatter(from, to, bins, digit);
        std::mem::swap(&mut from, &mut to);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(from);
    }
}

/// Copies entries in order of their bins, and gives the size of the largest. The number of `bins` is a
/// power of two, modulo which they are counted, and each starts at 0.
#[inline(always)]
fn scatter(
    from: &[Entry],
    to: &mut [Entry],
    bins: &mut [u32],
    bin: impl Fn(Entry) -> usize,
) -> u32 {
    let mask = bins.len().checked_sub(1).expect("there are bins");
    let bin = |entry| bin(entry) & mask;
    from.iter().for_each(|&entry| bins[bin(entry)] += 1);
    let largest = bins.iter().fold(0, |most, &size| size.max(most));
    let mut total = 0;
    for bin in bins.iter_mut() {
        total += std::mem::replace(bin, total);
    }
    for &entry in from {
        let next = &mut bins[bin(entry)];
        to[*next as usize] = entry;
        *next += 1;
    }
    largest
}

/// Sorts `entries` into `sorted`, and tells whether two have the same rank.
fn counting_sort(entries: &[Entry], bins: &mut Vec<u32>, sorted: &mut Vec<Entry>) -> bool {
    let count = (3 * entries.len() / 2).next_power_of_two().max(2);
    let bin = |entry: Entry| (entry >> (64 - count.trailing_zeros())) as usize;
    bins.clear();
    bins.resize(count, 0);
    sorted.resize(entries.len(), 0);
    if scatter(entries, sorted, bins, bin) > LARGEST_BIN {
        // A crowd is mostly one of ties, and then this finds the entries sorted.
        sorted.sort_unstable();
    } else {
        insertion_sort(sorted);
    }
    sorted
        .windows(2)
        .fold(false, |tie, pair| tie | (rank(pair[0]) == rank(pair[1])))
}

fn insertion_sort(entries: &mut [Entry]) {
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
