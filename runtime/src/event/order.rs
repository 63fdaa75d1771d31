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
    /// The time of sending. Where that is `time` itself, `SAME_TIME` plus the depth.
    origin: u64,
    pub sender: u32,
    pub index: u32,
}

/// No time has this bit.
const SAME_TIME: u64 = 1 << 63;

/// The parts of a [`Key`], which compare in the order in which they stand.
///
/// The sender's order of sending is `(sent_at, index)`, not a running count, so that a straggler
/// does not renumber every later send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename = "Key")]
pub struct Fields {
    pub time: Time,
    /// The length of the chain of causes that share this time.
    pub depth: u32,
    pub sender: u32,
    /// Equal to `time` unless `depth` is 0.
    pub sent_at: Time,
    pub index: u32,
}

impl From<Fields> for Key {
    #[inline]
    fn from(fields: Fields) -> Self {
        Self {
            time: fields.time,
            origin: match fields.depth {
                0 => fields.sent_at.0 & !SAME_TIME,
                depth => SAME_TIME | u64::from(depth),
            },
            sender: fields.sender,
            index: fields.index,
        }
    }
}

impl From<Key> for Fields {
    #[inline]
    fn from(key: Key) -> Self {
        Self {
            time: key.time,
            depth: key.depth(),
            sender: key.sender,
            sent_at: key.sent_at(),
            index: key.index,
        }
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let rest = |key: &Self| (key.depth(), key.sender, key.origin, key.index);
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
            origin: SAME_TIME | 1,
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
    #[inline]
    pub fn cause(self, time: Time, sender: u32, index: u32) -> Option<Self> {
        let origin = if time == { self.time } {
            SAME_TIME | u64::from(self.depth().checked_add(1)?)
        } else {
            self.time.0
        };
        (index < u32::MAX).then_some(Self {
            time,
            origin,
            sender,
            index,
        })
    }

    #[inline]
    pub fn depth(self) -> u32 {
        if self.has_no_delay() {
            self.origin as u32
        } else {
            0
        }
    }

    #[inline]
    pub fn sent_at(self) -> Time {
        if self.has_no_delay() {
            self.time
        } else {
            Time(self.origin)
        }
    }

    /// Orders the keys of one sender in one generation.
    #[inline]
    pub fn sending(self) -> u128 {
        u128::from(self.origin) << 64 | u128::from(self.index)
    }

    /// Whether its event was sent at its own time.
    #[inline]
    pub fn has_no_delay(self) -> bool {
        self.origin >= SAME_TIME
    }

    /// The first place of its generation: the events of one time and one depth. None of them can
    /// cause another.
    #[inline]
    pub fn generation(self) -> Self {
        Self {
            origin: if self.has_no_delay() { self.origin } else { 0 },
            ..Self::at(self.time)
        }
    }

    /// The first place after its generation.
    pub fn next_generation(self) -> Self {
        let next = self.cause(self.time, 0, 0);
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
        let all = (0..162_u32).map(|number| {
            let digit = |place: u32| number / 3_u32.pow(place) % 3;
            let (time, depth) = (Time::new(f64::from(3 + digit(4))), digit(0));
            let earlier = Time::new(digit(1).into());
            Fields {
                time,
                depth,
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
                    (key.generation()..key.next_generation()).contains(&Key::from(other)),
                    (one.time, one.depth) == (other.time, other.depth)
                );
            }
        }
    }
}
