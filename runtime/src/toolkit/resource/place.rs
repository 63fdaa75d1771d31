//! The order of a resource's queue.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::request::SUBJECT_BITS;
use crate::toolkit::Ticket;

/// A ticket has the priority above this bit, and the order of arrival below.
const PRIORITY_SHIFT: u32 = SUBJECT_BITS - u8::BITS;
const ARRIVAL: u64 = (1 << PRIORITY_SHIFT) - 1;
const SIGN: u64 = 1 << 63;

/// A byte of priority, eight of rank and seven of arrival, in two words that compare in that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u64, u64);

impl Place {
    #[inline]
    pub fn new(priority: u8, rank: f64, arrival: u64) -> Self {
        // The sum has no negative zero. Then the bits are turned so that they order as the numbers do.
        let bits = (rank + 0.0).to_bits();
        let rank = if bits & SIGN == 0 { bits | SIGN } else { !bits };
        Self(u64::from(priority) << 56 | rank >> 8, rank << 56 | arrival)
    }

    /// That of a request which has no rank and has not been reranked.
    #[inline]
    pub fn usual(ticket: Ticket) -> Self {
        Self::new((ticket.0 >> PRIORITY_SHIFT) as u8, 0.0, ticket.0 & ARRIVAL)
    }

    #[inline]
    pub fn ticket(self) -> Ticket {
        Ticket(u64::from(self.priority()) << PRIORITY_SHIFT | self.arrival())
    }

    #[inline]
    pub fn priority(self) -> u8 {
        (self.0 >> 56) as u8
    }

    #[inline]
    pub fn arrival(self) -> u64 {
        self.1 & ARRIVAL
    }

    fn rank(self) -> f64 {
        let rank = self.0 << 8 | self.1 >> 56;
        f64::from_bits(if rank & SIGN == 0 { !rank } else { rank ^ SIGN })
    }
}

/// The rank's bits above the ticket's. Snapshots from before there were ranks have the ticket alone, and
/// `postcard` writes a number with the same bytes whatever its width.
impl Serialize for Place {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match (self.rank().to_bits(), self.ticket().0) {
            (0, ticket) if to.is_human_readable() => to.serialize_u64(ticket),
            (rank, ticket) => to.serialize_u128(u128::from(rank) << 64 | u128::from(ticket)),
        }
    }
}

impl<'de> Deserialize<'de> for Place {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let bits = u128::deserialize(from)?;
        let usual = Self::usual(Ticket(bits as u64));
        let rank = f64::from_bits((bits >> 64) as u64);
        Ok(Self::new(usual.priority(), rank, usual.arrival()))
    }
}

#[cfg(test)]
#[test]
fn places_order_as_their_parts_and_are_stored_as_tickets_were() {
    let ranks = [
        f64::NEG_INFINITY,
        -2.5,
        -1e-300,
        0.0,
        1e-300,
        7.0,
        f64::INFINITY,
    ];
    let mut places = Vec::new();
    for priority in [0, 1, u8::MAX] {
        for rank in ranks {
            places.extend([0, 5, ARRIVAL].map(|arrival| Place::new(priority, rank, arrival)));
        }
    }
    assert!(places.is_sorted_by(|a, b| a < b));
    assert_eq!(crate::codec::round_trip(&places).unwrap(), places);

    let (place, ticket) = (Place::new(3, -0.0, 9), 3_u64 << PRIORITY_SHIFT | 9);
    assert_eq!(postcard::to_stdvec(&place), postcard::to_stdvec(&ticket));
    assert_eq!(serde_json::json!(place), ticket);
}
