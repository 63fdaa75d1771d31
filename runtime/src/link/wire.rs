//! What a worker sends to another node, as bytes.
//!
//! A message is the header below, little-endian, and then its event in `postcard`. The card peeks at
//! the first twelve bytes. An anti-message has no event. In its place it may name more events of its
//! target, each by its key and serial. A control is all `postcard`, in pieces.
//!
//! | bytes | 0 | 8 | 12 | 16 | 20 | 28 | 32 | 36 |
//! | --- | --- | --- | --- | --- | --- | --- | --- | --- |
//! | field | time | target | depth | sender | sent at | index | serial | body × 2 + colour |

use std::collections::HashMap;

use peekwarp_driver::Kind;

use super::{Colour, Control, Inbox};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::message::{Body, Message};
use crate::order::{Fields, Time};

/// Nodes whose versions differ refuse each other.
pub const VERSION: u32 = 3;

pub const MESSAGE: Kind = Kind::timestamped(0);
const CONTROL_PIECE: Kind = Kind::plain(1);
const CONTROL_END: Kind = Kind::plain(2);

const HEADER: usize = 37;
const LARGEST_BUNDLE: usize = 4096;
/// Gathered states can be larger than any one message.
const PIECE: usize = 1 << 20;

#[inline]
fn encode_message<E: serde::Serialize>(
    message: &Message<E>,
    colour: Colour,
    bytes: &mut Vec<u8>,
) -> Result<(), RunError> {
    let Fields {
        time,
        depth,
        sender,
        sent_at,
        index,
    } = message.key.into();
    let body = match message.body {
        Body::Event(_) => 0,
        Body::Retraction => 1,
        Body::Anti => 2,
    };
    bytes.resize(HEADER, 0);
    let mut put = |at: usize, field: &[u8]| bytes[at..][..field.len()].copy_from_slice(field);
    put(0, &time.bits().to_le_bytes());
    put(8, &message.target.to_le_bytes());
    put(12, &depth.to_le_bytes());
    put(16, &sender.to_le_bytes());
    put(20, &sent_at.bits().to_le_bytes());
    put(28, &index.to_le_bytes());
    put(32, &message.serial.to_le_bytes());
    put(36, &[body << 1 | u8::from(colour.0)]);
    if let Body::Event(event) = &message.body {
        *bytes = postcard::to_extend(event, std::mem::take(bytes))
            .map_err(|error| refused("an event", error))?;
    }
    Ok(())
}

/// Splits a batch into bundles, each of which travels as one message. A bundle is the anti-messages
/// in a row that have one target, the earliest first, or any other message alone.
pub fn bundles<E>(
    batch: &mut [Message<E>],
    is_allowed: bool,
) -> impl Iterator<Item = &[Message<E>]> {
    let may_join = move |a: &Message<E>, b: &Message<E>| is_allowed && a.is_anti() && b.is_anti();
    // None overtakes its event, and no event that is sent again overtakes its anti-message.
    for antis in batch.chunk_by_mut(may_join).filter(|row| row.len() > 1) {
        antis.sort_unstable_by_key(|anti| (anti.target, anti.key));
    }
    batch
        .chunk_by(move |a, b| may_join(a, b) && a.target == b.target)
        .flat_map(|bundle| bundle.chunks(LARGEST_BUNDLE))
}

#[inline]
pub fn encode_bundle<E: serde::Serialize>(
    bundle: &[Message<E>],
    colour: Colour,
    bytes: &mut Vec<u8>,
) -> Result<(), RunError> {
    encode_message(&bundle[0], colour, bytes)?;
    for anti in &bundle[1..] {
        *bytes = postcard::to_extend(&(anti.key, anti.serial), std::mem::take(bytes))
            .map_err(|error| refused("an anti-message", error))?;
    }
    Ok(())
}

#[inline]
fn decode_bundle<M: Model>(bytes: &[u8], inbox: &mut Inbox<M>) -> postcard::Result<()> {
    let (first, colour) = decode_message(bytes)?;
    let (target, mut rest) = (
        first.target,
        if first.is_anti() {
            &bytes[HEADER..]
        } else {
            &[]
        },
    );
    inbox.received[colour.index()] += 1;
    inbox.messages.push_back(first);
    while !rest.is_empty() {
        let ((key, serial), after) = postcard::take_from_bytes(rest)?;
        inbox.received[colour.index()] += 1;
        inbox.bundled += 1;
        inbox.messages.push_back(Message {
            key,
            target,
            serial,
            body: Body::Anti,
        });
        rest = after;
    }
    Ok(())
}

#[inline]
fn decode_message<E: serde::de::DeserializeOwned>(
    bytes: &[u8],
) -> postcard::Result<(Message<E>, Colour)> {
    let (header, event) = bytes
        .split_first_chunk::<HEADER>()
        .ok_or(postcard::Error::DeserializeUnexpectedEnd)?;
    let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|byte| header[at + byte]));
    let time = |at: usize| {
        Time::new(f64::from_le_bytes(std::array::from_fn(|byte| {
            header[at + byte]
        })))
    };
    let body = match header[36] >> 1 {
        0 => Body::Event(postcard::from_bytes(event)?),
        1 => Body::Retraction,
        2 => Body::Anti,
        _ => return Err(postcard::Error::DeserializeBadEnum),
    };
    let key = Fields {
        time: time(0),
        depth: word(12),
        sender: word(16),
        sent_at: time(20),
        index: word(28),
    };
    Ok((
        Message {
            key: key.into(),
            target: word(8),
            serial: word(32),
            body,
        },
        Colour(header[36] & 1 == 1),
    ))
}

pub fn encode_control<M: Model>(control: &Control<M>) -> Result<Vec<u8>, RunError> {
    postcard::to_stdvec(control).map_err(|error| refused("a state", error))
}

/// The messages that carry an encoded control.
pub fn pieces(bytes: &[u8]) -> impl Iterator<Item = (Kind, &[u8])> {
    let count = bytes.len().div_ceil(PIECE);
    (1..).zip(bytes.chunks(PIECE)).map(move |(number, piece)| {
        (
            if number == count {
                CONTROL_END
            } else {
                CONTROL_PIECE
            },
            piece,
        )
    })
}

#[derive(Default)]
pub struct Decoder {
    /// By node and port, the pieces of a control so far.
    partial: HashMap<(u32, u32), Vec<u8>>,
}

impl Decoder {
    #[inline]
    pub fn decode<M: Model>(
        &mut self,
        message: peekwarp_driver::Message<'_>,
        inbox: &mut Inbox<M>,
    ) -> Result<(), RunError> {
        if message.kind == MESSAGE {
            return decode_bundle(message.bytes, inbox).map_err(|error| refused("an event", error));
        }
        let bytes = self
            .partial
            .entry((message.from.machine, message.from.port))
            .or_default();
        bytes.extend_from_slice(message.bytes);
        if message.kind == CONTROL_END {
            let control = postcard::from_bytes(&std::mem::take(bytes));
            inbox
                .controls
                .push_back(control.map_err(|error| refused("a state", error))?);
        }
        Ok(())
    }
}

#[cold]
fn refused(what: &str, error: postcard::Error) -> RunError {
    RunError::Cluster(format!(
        "{what} does not survive serialization between nodes: {error}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::order::Key;
    use crate::{Context, Result};

    struct Numbers;

    impl Model for Numbers {
        type State = ();
        type Event = u32;

        fn objects(&self) -> u32 {
            2
        }
        fn init(&self, _: &mut Context<Self>) -> Result<()> {
            Ok(())
        }
        fn handle(&self, _: &mut (), _: &u32, _: &mut Context<Self>) -> Result<()> {
            Ok(())
        }
    }

    #[test]
    fn one_anti_message_carries_those_in_a_row_for_its_target() {
        let message = |serial: u32, target, body| Message {
            serial,
            ..Message::new(Key::at(Time::new(serial.into())), target, body)
        };
        let anti = |serial, target| message(serial, target, Body::Anti);
        let event = message(4, 0, Body::Event(40_u32));
        let mut batch = [
            anti(9, 0),
            anti(8, 1),
            anti(7, 0),
            anti(6, 0),
            event,
            anti(5, 0),
        ];
        assert_eq!(bundles(&mut batch, false).count(), 6);

        let (mut inbox, mut bytes, mut peeked) = (Inbox::<Numbers>::new(), Vec::new(), Vec::new());
        for bundle in bundles(&mut batch, true) {
            encode_bundle(bundle, Colour(true), &mut bytes).unwrap();
            peeked.push(f64::from_le_bytes(*bytes.first_chunk().unwrap()));
            decode_bundle(&bytes, &mut inbox).unwrap();
        }
        assert_eq!(peeked, [6.0, 8.0, 4.0, 5.0]);
        assert_eq!((inbox.received, inbox.bundled), ([0, 6], 2));
        assert_eq!(format!("{:?}", inbox.messages), format!("{batch:?}"));
    }
}
