//! Simulated time, and the one total order in which events take effect.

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

/// A place in the order of events. The fields compare in the order in which they stand.
///
/// The sender's order of sending is `(sent_at, index)`, not a running count, so that a straggler
/// does not renumber every later send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[repr(C, packed(4))] // A message's target then fills what would be padding.
pub struct Key {
    pub time: Time,
    /// The length of the chain of causes that share this time.
    pub depth: u32,
    pub sender: u32,
    pub sent_at: Time,
    pub index: u32,
}

impl Key {
    /// After every `init`, and not after any event.
    pub const START: Self = Self {
        depth: 1,
        ..Self::at(Time::ZERO)
    };
    /// After every event.
    pub const NEVER: Self = Self::at(Time::NEVER);

    /// The first place at `time`.
    pub const fn at(time: Time) -> Self {
        Self::turn(time, 0)
    }

    /// The place of `object` when all objects take turns at `time`: in `init` and in `finish`.
    pub const fn turn(time: Time, object: u32) -> Self {
        Self {
            time,
            depth: 0,
            sender: object,
            sent_at: Time::ZERO,
            index: 0,
        }
    }

    /// The place of an event that the one at this place sends, unless a counter has run out.
    #[inline]
    pub fn cause(self, time: Time, sender: u32, index: u32) -> Option<Self> {
        let sent_at = self.time;
        let depth = if time == sent_at {
            self.depth.checked_add(1)?
        } else {
            0
        };
        (index < u32::MAX).then_some(Self {
            time,
            depth,
            sender,
            sent_at,
            index,
        })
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
