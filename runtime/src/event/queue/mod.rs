//! The pending set: a calendar of unsorted buckets, of which only the next is ever sorted.
//!
//! A bucket holds about 1/128 of the set, so a push appends to one of a few hundred warm cache
//! lines, and a counting sort orders a bucket in linear time. Whatever does not fit the calendar goes
//! through a binary heap, so no distribution of times costs more than O(log n) a message.
//!
//! Events that are sent with no delay are gathered until their generation is due, and sorted at once.

mod by_group;
mod far;
mod live;
mod retractions;
mod scale;
mod sort;
mod sorted;
mod wheel;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub use self::by_group::{ByGroup, Extent};
pub use self::far::FarSet;
pub use self::live::IsFinal;
pub use self::retractions::drop_retracted;
use self::scale::Scale;
use self::sorted::SortedBucket;
use self::wheel::{BUCKETS, Wheel};
use super::message::Message;
use super::order::{Key, Time};

/// Below this size one sorted run is faster, into which each message is inserted.
const SMALL: usize = 48;
/// In a larger set, that is done to a current bucket this short.
const SHORT_BUCKET: usize = 12;

type Heap<E> = BinaryHeap<Reverse<Message<E>>>;

pub struct PendingSet<E> {
    /// The current bucket, sorted.
    sorted: SortedBucket<E>,
    /// While the run is longer than this, its first message is the earliest of all.
    checked: usize,
    /// The same for `near` alone, unless its first message has changed since this was found.
    before_near: Option<usize>,
    /// Messages of one generation in the current bucket, sent with no delay and not yet sorted.
    gathered: Vec<Message<E>>,
    /// The others that were pushed into the current bucket or before it.
    near: Heap<E>,
    wheel: Wheel<E>,
    /// Messages beyond the wheel.
    far: Heap<E>,
    scale: Scale,
    /// The number of the current bucket.
    current: i64,
    len: usize,
    /// How many of the messages are retractions and anti-messages.
    cancellers: usize,
    /// Work left before the scale is reviewed. A heap's work counts for more.
    credit: isize,
    /// Room for the messages of one place.
    discarded: Vec<Message<E>>,
}

/// Where the earliest message is.
#[derive(Clone, Copy)]
enum First {
    SortedBucket,
    Near,
}

impl<E> PendingSet<E> {
    pub fn new() -> Self {
        Self {
            sorted: SortedBucket::new(),
            checked: 0,
            before_near: None,
            gathered: Vec::new(),
            near: Heap::new(),
            wheel: Wheel::new(),
            far: Heap::new(),
            scale: Scale::default(),
            current: Scale::FIRST_BUCKET,
            len: 0,
            cancellers: 0,
            credit: 0,
            discarded: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, message: Message<E>) {
        self.len += 1;
        self.cancellers += usize::from(!message.is_event());
        self.place(message);
    }

    /// [`push`](Self::push), where no retraction can be rolled back.
    #[inline(always)]
    pub fn push_final(&mut self, message: Message<E>) {
        if !message.is_event() {
            return self.retract(message.rebuilt());
        }
        self.len += 1;
        self.place(message);
    }

    /// [`push`](Self::push) for all but the event loops, which need not each have a copy of it.
    #[inline(never)]
    pub fn insert(&mut self, message: Message<E>) {
        self.push(message);
    }

    /// Removes the earliest message, as [`insert`](Self::insert) adds one.
    #[inline(never)]
    pub fn pop(&mut self) -> Option<Message<E>> {
        self.pop_before(&Key::NEVER)
    }

    #[inline(always)]
    fn place(&mut self, message: Message<E>) {
        let bucket = self.scale.bucket(message.key.time);
        if (1..BUCKETS).contains(&bucket.wrapping_sub(self.current)) {
            self.wheel.push(bucket, message);
        } else if bucket <= self.current && self.may_gather(&message.key) {
            self.gathered.push(message.rebuilt());
        } else if bucket <= self.current && self.is_short() {
            self.credit -= 8;
            self.sorted.insert(message.rebuilt());
            self.checked = if self.credit < 0 { usize::MAX } else { 0 };
        } else {
            self.place_apart(bucket, message.rebuilt());
        }
    }

    #[inline(always)]
    fn may_gather(&mut self, key: &Key) -> bool {
        if !key.is_after_first_generation() || self.len < SMALL {
            return false;
        }
        let Some(first) = self.gathered.first() else {
            self.checked = usize::MAX;
            return true;
        };
        first.key.is_in(key)
    }

    /// Whether the current bucket is a short run and nothing else.
    #[inline(always)]
    fn is_short(&self) -> bool {
        (self.len < SMALL || self.sorted.len() < SHORT_BUCKET)
            && self.near.is_empty()
            && self.gathered.is_empty()
    }

    /// Places a message in one of the heaps.
    #[inline(never)]
    fn place_apart(&mut self, bucket: i64, message: Message<E>) {
        self.credit -= 8;
        if bucket > self.current {
            self.far.push(Reverse(message));
        } else {
            (self.checked, self.before_near) = (usize::MAX, None);
            self.near.push(Reverse(message));
        }
    }

    pub fn count(&self) -> usize {
        self.len
    }

    /// How many of the messages are for this `time`. It looks at all.
    pub fn count_at(&self, time: Time) -> usize {
        let mut count = 0;
        self.for_each_slice(&mut |messages| {
            count += messages
                .iter()
                .filter(|message| { message.key.time } == time)
                .count();
        });
        count
    }

    /// How many of the messages are no events.
    pub fn cancellers(&self) -> usize {
        self.cancellers
    }

    /// The earliest message.
    #[inline]
    pub fn peek(&mut self) -> Option<&Message<E>> {
        match self.first() {
            First::Near => self.near.peek().map(|first| &first.0),
            First::SortedBucket => self.sorted.peek(),
        }
    }

    /// Removes the earliest message, if it comes before `horizon`.
    #[inline(always)]
    pub fn pop_before(&mut self, horizon: &Key) -> Option<Message<E>> {
        let message = match self.first() {
            First::SortedBucket => self.sorted.pop_before(horizon)?,
            First::Near => {
                self.near
                    .peek()
                    .filter(|first| first.0.key.is_before(horizon))?;
                self.before_near = None;
                self.near.pop()?.0.rebuilt()
            }
        };
        self.len -= 1;
        if !message.is_event() {
            self.cancellers -= 1;
        }
        Some(message)
    }

    /// The target of a message that will soon be popped, for prefetching.
    #[inline]
    pub fn upcoming(&self) -> Option<u32> {
        self.sorted.upcoming().map(|message| message.target)
    }

    #[inline(always)]
    fn first(&mut self) -> First {
        if self.sorted.len() > self.checked {
            First::SortedBucket
        } else if self.near.len() == self.len && self.credit >= 0 {
            First::Near
        } else {
            self.find_first()
        }
    }

    /// Brings the earliest message to the front of the run or the heap, and finds for how long the
    /// run can then go on unchecked.
    #[inline(never)]
    fn find_first(&mut self) -> First {
        if self.credit < 0 {
            self.review();
        }
        if self.sorted.len() == 0 && self.near.is_empty() && self.gathered.is_empty() {
            self.next_bucket();
        }
        let mut gathered = self.gathered.first().map(|first| first.key.generation());
        if let Some(generation) = gathered {
            let mut others = self
                .sorted
                .peek()
                .into_iter()
                .chain(self.near.peek().map(|m| &m.0));
            if !others.any(|other| other.key.is_before(&generation)) {
                self.sort_gathered(generation);
                gathered = None;
            }
        }
        self.checked = match self.near.peek() {
            None => 0,
            Some(Reverse(near)) => *self
                .before_near
                .get_or_insert_with(|| self.sorted.len_after(|message| message.is_before(near))),
        };
        if let Some(generation) = gathered {
            let later = self
                .sorted
                .len_after(|message| message.key.is_before(&generation));
            self.checked = self.checked.max(later);
        }
        match self.sorted.len() > self.checked {
            true => First::SortedBucket,
            false => First::Near,
        }
    }

    /// Moves the gathered generation to the front of the run, if it belongs there whole.
    fn sort_gathered(&mut self, generation: Key) {
        self.before_near.take_if(|_| {
            self.near
                .peek()
                .is_none_or(|near| { near.0.key.time } == { generation.time })
        });
        let first = self.sorted.peek();
        if first.is_none_or(|first| first.key.generation() != generation)
            && self.sorted.may_prepend()
        {
            self.sorted.prepend(&mut self.gathered);
        } else {
            self.before_near = None;
            self.near.extend(self.gathered.drain(..).map(Reverse));
        }
    }

    fn next_bucket(&mut self) {
        let scale = self.scale;
        let bucket_of = |first: &Reverse<Message<E>>| scale.bucket(first.0.key.time);
        let next = (self.len > 0).then(|| self.wheel.next_after(self.current));
        let Some(next) = next.flatten().or(self.far.peek().map(bucket_of)) else {
            return;
        };
        self.current = next;
        while let Some(bucket) = self
            .far
            .peek()
            .map(bucket_of)
            .filter(|b| b - next < BUCKETS)
        {
            self.wheel
                .push(bucket, self.far.pop().expect("it was just seen").0);
        }
        self.sorted.load(|messages| self.wheel.take(next, messages));
        self.credit -= 8 + self.sorted.len() as isize;
    }

    /// Fits the scale to the messages. Linear work, paid for by the `credit` that was used up.
    #[cold]
    fn review(&mut self) {
        let scale = self.fit();
        let change = scale.buckets_per_time / self.scale.buckets_per_time;
        // A scale that is right is still no use once it has passed most of the messages.
        let is_lost = self.near.len() > SMALL.max(self.len / 2) && scale.buckets_per_time > 0.0;
        let is_close = (0.6..1.6).contains(&change) || change.is_nan();
        let has_shrunk = self.len < SMALL / 2 && !self.near.is_empty();
        if is_lost || has_shrunk || !is_close {
            self.rescale(scale);
        }
        // A review walks the whole wheel, however little is in it.
        self.credit = 4 * (self.len as isize + 4 * BUCKETS as isize);
    }

    fn fit(&self) -> Scale {
        if self.len < SMALL {
            return Scale::default();
        }
        let (mut keys, mut next, stride) = (Vec::new(), 0, self.len.div_ceil(Scale::SAMPLE));
        self.for_each_slice(&mut |messages| {
            while let Some(message) = messages.get(next) {
                keys.push(message.key);
                next += stride;
            }
            next -= messages.len();
        });
        Scale::fit(&keys, self.len)
    }

    /// Shows every message once, in no order.
    fn for_each_slice(&self, visit: &mut dyn FnMut(&[Message<E>])) {
        self.sorted.for_each_slice(visit);
        visit(&self.gathered);
        for heap in [&self.near, &self.far] {
            for Reverse(message) in heap {
                visit(std::slice::from_ref(message));
            }
        }
        self.wheel.for_each_slice(visit);
    }

    /// Places every message anew, under this scale.
    fn rescale(&mut self, scale: Scale) {
        let chunks = self.take_all();
        (self.scale, self.current, self.before_near) = (scale, Scale::FIRST_BUCKET, None);
        for chunk in chunks {
            for message in chunk {
                self.place(message);
            }
        }
    }

    fn take_all(&mut self) -> Vec<Vec<Message<E>>> {
        let mut chunks = vec![self.sorted.take_all(), std::mem::take(&mut self.gathered)];
        for heap in [&mut self.near, &mut self.far] {
            let messages = std::mem::take(heap).into_vec().into_iter();
            chunks.push(messages.map(|message| message.0).collect());
        }
        self.wheel.take_all(&mut chunks);
        chunks
    }

    /// In no order.
    pub fn into_messages(mut self) -> impl Iterator<Item = Message<E>> {
        self.take_all().into_iter().flatten()
    }

    /// Having popped `first`, which is no event, lets it meet the others at its place.
    ///
    /// Each anti-message annihilates its message. If a retraction is left, all that is left moves to
    /// `retracted`: it is not to run, though a rollback may bring it back.
    #[inline(never)]
    pub fn resolve(&mut self, first: Message<E>, retracted: &mut Vec<Message<E>>) {
        let (event_id, mut has_anti) = (first.event_id(), first.is_anti());
        retracted.clear();
        retracted.push(first);
        while self.peek().is_some_and(|next| next.event_id() == event_id) {
            let next = self.pop().expect("it was just seen");
            has_anti |= next.is_anti();
            retracted.push(next);
        }
        if !has_anti {
            return;
        }
        while let Some(anti) = retracted.iter().position(|m| m.is_anti()) {
            let serial = retracted.swap_remove(anti).serial;
            let is_cancelled = |m: &Message<E>| m.serial == serial && !m.is_anti();
            let cancelled = retracted.iter().position(is_cancelled);
            retracted.swap_remove(cancelled.expect("an anti-message follows its message"));
        }
        if retracted.iter().all(Message::is_event) {
            for message in retracted.drain(..) {
                self.insert(message);
            }
        }
    }

    /// As [`resolve`](Self::resolve), where nothing that is retracted can come back.
    #[inline(never)]
    pub fn discard(&mut self, first: Message<E>) {
        let mut retracted = std::mem::take(&mut self.discarded);
        self.resolve(first, &mut retracted);
        retracted.clear();
        self.discarded = retracted;
    }

    /// Whether most of the set is waiting to cancel out, as timers that are always retracted do.
    pub fn needs_purge(&self) -> bool {
        self.cancellers > 4096 + self.len / 3
    }

    /// Drops cancelled and retracted events: all if cluttered, else those before the first live one.
    /// Only for a time when no retraction can still be rolled back.
    pub fn purge(&mut self) {
        if self.needs_purge() {
            return self.retain_live(&mut |_| true);
        }
        while self.peek().is_some_and(|first| !first.is_event()) {
            let first = self.pop().expect("it was just seen");
            self.discard(first);
        }
    }
}

#[cfg(test)]
mod tests;
