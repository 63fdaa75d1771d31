//! What only some resources use, stored so that the others keep the form of older snapshots.

use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Handover;
use super::place::Place;
use crate::toolkit::CowMap;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Options<C> {
    pub is_preemptive: bool,
    extras: Option<Box<Extras<C>>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Extras<C> {
    /// By order of arrival, for each customer that has a rank or several servers, or has been reranked.
    pub claims: CowMap<u64, Claim>,
    /// Whether any request has been for several servers. Some may then be idle while customers wait.
    has_teams: bool,
    /// `None` unless the resource is polled.
    pub handovers: Option<VecDeque<Handover<C>>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Claim {
    pub place: Place,
    pub servers: u32,
    /// The servers that it has, if they are several. The first is their leader, whose job times the service.
    pub team: Vec<u32>,
}

impl<C> Default for Options<C> {
    fn default() -> Self {
        Self {
            is_preemptive: false,
            extras: None,
        }
    }
}

impl<C> Options<C> {
    pub fn extras_mut(&mut self) -> &mut Extras<C> {
        self.extras.get_or_insert_with(|| {
            Box::new(Extras {
                claims: CowMap::new(),
                has_teams: false,
                handovers: None,
            })
        })
    }

    #[inline]
    pub fn handovers(&mut self) -> Option<&mut VecDeque<Handover<C>>> {
        self.extras.as_mut()?.handovers.as_mut()
    }

    #[inline]
    pub fn is_polled(&self) -> bool {
        matches!(&self.extras, Some(extras) if extras.handovers.is_some())
    }

    #[inline]
    pub fn has_teams(&self) -> bool {
        matches!(&self.extras, Some(extras) if extras.has_teams)
    }

    #[inline]
    pub fn has_claims(&self) -> bool {
        matches!(&self.extras, Some(extras) if !extras.claims.is_empty())
    }

    /// Makes or replaces a customer's claim.
    #[inline(never)]
    pub fn claim(&mut self, place: Place, servers: u32) {
        let (extras, team) = (self.extras_mut(), Vec::new());
        extras.has_teams |= servers > 1;
        let claim = Claim {
            place,
            servers,
            team,
        };
        extras.claims.insert(place.arrival(), claim);
    }

    /// Only the order of arrival in `place` counts.
    #[inline]
    pub fn claim_of(&self, place: Place) -> Option<&Claim> {
        let extras = self.extras.as_ref().filter(|_| self.has_claims())?;
        extras.claims.get(&place.arrival())
    }

    #[inline]
    pub fn take_claim(&mut self, place: Place) -> Option<Claim> {
        self.claim_of(place)?;
        self.extras_mut().claims.remove(&place.arrival())
    }

    pub fn servers_for(&self, place: Place) -> u32 {
        self.claim_of(place).map_or(1, |claim| claim.servers)
    }
}

/// The first two have the bytes of `false` and `true`, which is all that older snapshots have here.
#[derive(Serialize, Deserialize)]
enum Compact<E> {
    Plain,
    Preemptive,
    Extended(bool, E),
}

impl<C: Serialize> Serialize for Options<C> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match (self.is_preemptive, &self.extras) {
            (is_preemptive, None) => to.serialize_bool(is_preemptive),
            (is_preemptive, Some(extras)) if to.is_human_readable() => {
                (is_preemptive, extras).serialize(to)
            }
            (is_preemptive, Some(extras)) => Compact::Extended(is_preemptive, extras).serialize(to),
        }
    }
}

impl<'de, C: Deserialize<'de>> Deserialize<'de> for Options<C> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (is_preemptive, extras) = match from.is_human_readable() {
            true => from.deserialize_any(Readable(PhantomData))?,
            false => match Compact::deserialize(from)? {
                Compact::Plain => (false, None),
                Compact::Preemptive => (true, None),
                Compact::Extended(is_preemptive, extras) => (is_preemptive, Some(extras)),
            },
        };
        Ok(Self {
            is_preemptive,
            extras,
        })
    }
}

/// Not an untagged enum, since that cannot hold a place's 128 bits.
struct Readable<E>(PhantomData<E>);

impl<'de, E: Deserialize<'de>> Visitor<'de> for Readable<E> {
    type Value = (bool, Option<E>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a resource's options")
    }

    fn visit_bool<Error>(self, is_preemptive: bool) -> Result<Self::Value, Error> {
        Ok((is_preemptive, None))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(items))
    }
}

#[cfg(test)]
#[test]
fn options_are_stored_as_a_bool_until_they_have_extras() {
    for is_preemptive in [false, true] {
        let mut options = Options::<u8> {
            is_preemptive,
            extras: None,
        };
        assert_eq!(
            postcard::to_stdvec(&options).unwrap(),
            [u8::from(is_preemptive)]
        );
        assert_eq!(serde_json::json!(options), is_preemptive);
        for _ in 0..2 {
            let text = serde_json::to_string(&options).unwrap();
            assert_eq!(serde_json::from_str::<Options<u8>>(&text).unwrap(), options);
            assert_eq!(crate::codec::round_trip(&options).unwrap(), options);
            options.claim(Place::new(1, -2.5, 3), 4);
        }
    }
}
