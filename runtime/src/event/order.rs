//! Simulated time, and the one total order in which events take effect.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// A simulated time, held as its bits: numbers that are not negative order as their bits do.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(#[serde(with = "postcard::fixint::le")] u64);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(f64::INFINITY.to_bits());

    /// `time` must be neither negative nor NaN.
    #[inline]
    pub fn new(time: f64) -> Self {
        // -0.0 would sort last.
        Self(time.abs().to_bits())
    }

    #[inline]
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    /// The next time that a double can hold.
    pub fn next(self) -> Self {
        Self(self.0 + 1).min(Self::NEVER)
    }
}

/// `a < b`, in an order that goes by `time` first. A tie is settled out of line.
#[inline(always)]
pub fn is_less<T: Ord>(a: &T, b: &T, time: impl Fn(&T) -> Time) -> bool {
    #[inline(never)]
    fn break_tie<T: Ord>(a: &T, b: &T) -> bool {
        a < b
    }
    time(a) < time(b) || time(a) == time(b) && break_tie(a, b)
}

/// A place in the order of events, in 24 bytes. It orders, and is stored, as its [`Fields`].
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Fields", into = "Fields")]
#[repr(C, packed(4))] // A small event then needs no padding.
pub struct Key {
    pub time: Time,
    /// With `index`, it holds the priority, the depth and the order of sending, in one of three forms.
    ///
    /// | event | `origin` | `index` |
    /// | --- | --- | --- |
    /// | priority 0, depth 0 | 0, the time of sending | the index |
    /// | depth above 0 | `DEEP`, the priority, the depth | the index |
    /// | priority above 0, depth 0 | `DEFERRED`, the priority, the time of sending but for its last bits | those bits, the index |
    origin: u64,
    pub sender: u32,
    pub index: u32,
}

/// No time has the first of these bits.
const DEEP: u64 = 0b10 << 62;
const DEFERRED: u64 = 0b11 << 62;
const PRIORITY_SHIFT: u32 = 54;
const PRIORITY: u64 = 0xff << PRIORITY_SHIFT;
/// How many bits of the time of sending a deferred event keeps in its `index`, and how many that leaves.
const MOVED_BITS: u32 = 63 - PRIORITY_SHIFT;
const INDEX_BITS: u32 = 32 - MOVED_BITS;

/// The parts of a [`Key`], which compare in the order in which they stand.
///
/// The sender's order of sending is `(sent_at, index)`, not a running count, so that a straggler
/// does not renumber every later send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename = "Key")]
pub struct Fields {
    pub time: Time,
    /// The priority times 2³², plus the depth: the length of the chain of causes that share this time
    /// and priority. With no priority it is stored as the depth alone is.
    #[serde(rename = "depth")]
    pub rank: u64,
    pub sender: u32,
    /// Equal to `time` unless the depth is 0.
    pub sent_at: Time,
    pub index: u32,
}

impl From<Fields> for Key {
    #[inline]
    fn from(
        Fields {
            time,
            rank,
            sender,
            sent_at,
            index,
        }: Fields,
    ) -> Self {
        let (priority, sent_at) = (rank >> 32 << PRIORITY_SHIFT & PRIORITY, sent_at.0 & !DEEP);
        let (origin, index) = match rank as u32 {
            0 if priority == 0 => (sent_at, index),
            0 => (
                DEFERRED | priority | sent_at >> MOVED_BITS,
                (sent_at as u32) << INDEX_BITS | index & ((1 << INDEX_BITS) - 1),
            ),
            depth => (DEEP | priority | u64::from(depth), index),
        };
        Self {
            time,
            origin,
            sender,
            index,
        }
    }
}

impl From<Key> for Fields {
    #[inline]
    fn from(key: Key) -> Self {
        Self {
            time: key.time,
            rank: u64::from(key.priority()) << 32 | u64::from(key.depth()),
            sender: key.sender,
            sent_at: key.sent_at(),
            index: if key.origin >= DEFERRED {
                key.index & ((1 << INDEX_BITS) - 1)
            } else {
                key.index
            },
        }
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let rest = |key: &Self| (key.rank_bits(), key.sender, key.origin, key.index);
        { self.time }
            .cmp(&{ other.time })
            .then_with(|| rest(self).cmp(&rest(other)))
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Fields::from(*self).fmt(f)
    }
}

impl Key {
    /// Before all else.
    pub const FIRST: Self = Self::at(Time::ZERO);
    /// After every event.
    pub const NEVER: Self = Self::at(Time::NEVER);

    /// The first place at `time`.
    pub const fn at(time: Time) -> Self {
        Self::of_object(time, 0)
    }

    /// After every `init` of a run that starts at `time`, and not after any event.
    pub const fn after_init(time: Time) -> Self {
        Self {
            origin: DEEP | 1,
            ..Self::at(time)
        }
    }

    /// The place of `object` when all objects take turns at `time`: in `init` and in `finish`.
    pub const fn of_object(time: Time, object: u32) -> Self {
        Self {
            time,
            origin: 0,
            sender: object,
            index: 0,
        }
    }

    /// The place of an event that the one at this place sends, unless a counter has run out.
    #[inline(always)]
    pub fn cause(self, time: Time, priority: u8, sender: u32, index: u32) -> Option<Self> {
        let origin = if time == { self.time } && priority <= self.priority() {
            DEEP | u64::from(self.priority()) << PRIORITY_SHIFT
                | u64::from(self.depth().checked_add(1)?)
        } else if priority == 0 {
            self.time.0
        } else {
            let fields = Fields {
                time,
                rank: u64::from(priority) << 32,
                sender,
                sent_at: self.time,
                index,
            };
            return (index < (1 << INDEX_BITS) - 1).then(|| fields.into());
        };
        (index < u32::MAX).then_some(Self {
            time,
            origin,
            sender,
            index,
        })
    }

    #[inline]
    pub fn priority(self) -> u8 {
        if self.is_after_first_generation() {
            (self.origin >> PRIORITY_SHIFT) as u8
        } else {
            0
        }
    }

    #[inline]
    pub fn depth(self) -> u32 {
        if self.is_deep() {
            self.origin as u32
        } else {
            0
        }
    }

    #[inline]
    fn is_deep(self) -> bool {
        self.origin >> 62 == DEEP >> 62
    }

    /// Orders as the priority and the depth do.
    #[inline]
    fn rank_bits(self) -> u64 {
        self.generation().origin & !DEFERRED
    }

    #[inline]
    pub fn sent_at(self) -> Time {
        match self.origin {
            ..DEEP => Time(self.origin),
            DEEP..DEFERRED => self.time,
            DEFERRED.. => Time(
                (self.origin & !(DEFERRED | PRIORITY)) << MOVED_BITS
                    | u64::from(self.index >> INDEX_BITS),
            ),
        }
    }

    /// With the time, it tells the [generation](Self::generation_of).
    #[inline(always)]
    pub fn tie_break(self) -> u64 {
        self.origin
    }

    pub fn generation_of(time: Time, tie_break: u64) -> Self {
        let key = Self {
            origin: tie_break,
            ..Self::at(time)
        };
        key.generation()
    }

    /// Orders the keys of one sender in one generation.
    #[inline]
    pub fn sending(self) -> u128 {
        u128::from(self.origin) << 64 | u128::from(self.index)
    }

    /// Whether it has a depth or a priority.
    #[inline]
    pub fn is_after_first_generation(self) -> bool {
        self.origin >= DEEP
    }

    /// The first place of its generation: the events of one time, priority and depth. None of them can
    /// cause another.
    #[inline]
    pub fn generation(self) -> Self {
        let origin = match self.origin {
            ..DEEP => 0,
            DEEP..DEFERRED => self.origin,
            DEFERRED.. => {
                std::hint::cold_path();
                self.origin & (DEFERRED | PRIORITY)
            }
        };
        Self {
            origin,
            ..Self::at(self.time)
        }
    }

    /// Whether it is in the generation of `first`. It takes few steps if that stays the same.
    #[inline(always)]
    pub fn is_in(&self, first: &Self) -> bool {
        let mask = match first.origin {
            ..DEEP => DEEP,
            DEEP..DEFERRED => u64::MAX,
            DEFERRED.. => DEFERRED | PRIORITY,
        };
        ({ self.time } == { first.time }) & ((self.origin ^ first.origin) & mask == 0)
    }

    /// The first place after its generation.
    pub fn next_generation(self) -> Self {
        let next = self.cause(self.time, 0, 0, 0);
        next.unwrap_or(Self::at(self.time.next())).min(Self::NEVER)
    }

    /// The same place, copied field by field. A wide load of what narrow stores have just written
    /// stalls the processor, and that is how the compiler copies a whole key.
    #[inline(always)]
    pub fn rebuilt(self) -> Self {
        Self {
            // Without this the compiler sees a plain copy, and makes it one.
            index: self.index.rotate_left(0),
            ..self
        }
    }

    /// `<`, for the event loop, where that would first load every field of both keys.
    #[inline(always)]
    pub fn is_before(&self, other: &Self) -> bool {
        is_less(self, other, |key| key.time)
    }

    /// The next place. No event has the last index, so there is one.
    pub fn next(self) -> Self {
        Self {
            index: self.index + 1,
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_order_as_their_fields_and_give_them_back() {
        let all = (0..486_u32).map(|number| {
            let digit = |place: u32| number / 3_u32.pow(place) % 3;
            let (time, depth) = (Time::new(f64::from(3 + digit(5))), digit(0));
            let earlier = Time::new([0.0, 0.1, 0.1_f64.next_up()][digit(1) as usize]);
            Fields {
                time,
                rank: [0, 1, 255][digit(4) as usize] << 32 | u64::from(depth),
                sender: digit(2),
                sent_at: if depth == 0 { earlier } else { time },
                index: digit(3),
            }
        });
        for one in all.clone() {
            let key = Key::from(one);
            assert_eq!(Fields::from(key), one);
            for other in all.clone() {
                assert_eq!(key.cmp(&other.into()), one.cmp(&other));
                assert_eq!(
                    key.is_in(&other.into()),
                    (one.time, one.rank) == (other.time, other.rank)
                );
                assert_eq!(
                    (key.generation()..key.next_generation()).contains(&Key::from(other)),
                    (one.time, one.rank) == (other.time, other.rank)
                );
            }
        }
    }
}
