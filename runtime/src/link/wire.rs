//! What a worker sends to another node, as bytes.
//!
//! A message is the header below, little-endian, and then its event in `postcard`. The card peeks at
//! the first twelve bytes. A control is all `postcard`, in pieces.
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
use crate::order::{Key, Time};

/// Nodes whose versions differ refuse each other.
pub const VERSION: u32 = 1;

pub const MESSAGE: Kind = Kind::timestamped(0);
const CONTROL_PIECE: Kind = Kind::plain(1);
const CONTROL_END: Kind = Kind::plain(2);

const HEADER: usize = 37;
/// Gathered states can be larger than any one message.
const PIECE: usize = 1 << 20;

#[inline]
pub fn encode_message<E: serde::Serialize>(
    message: &Message<E>,
    colour: Colour,
    bytes: &mut Vec<u8>,
) -> Result<(), RunError> {
    let Key {
        time,
        depth,
        sender,
        sent_at,
        index,
    } = message.key;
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
    let key = Key {
        time: time(0),
        depth: word(12),
        sender: word(16),
        sent_at: time(20),
        index: word(28),
    };
    Ok((
        Message {
            key,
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
    /// By node, the pieces of a control so far. Only a node's first worker sends controls.
    partial: HashMap<u32, Vec<u8>>,
}

impl Decoder {
    #[inline]
    pub fn decode<M: Model>(
        &mut self,
        message: peekwarp_driver::Message<'_>,
        inbox: &mut Inbox<M>,
    ) -> Result<(), RunError> {
        if message.kind == MESSAGE {
            let (message, colour) =
                decode_message(message.bytes).map_err(|error| refused("an event", error))?;
            inbox.received[colour.index()] += 1;
            inbox.messages.push_back(message);
            return Ok(());
        }
        let bytes = self.partial.entry(message.from.machine).or_default();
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
