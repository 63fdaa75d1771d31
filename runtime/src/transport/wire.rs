//! What a worker sends to another node, as bytes.
//!
//! A message is the header below, little-endian, and then its event in `postcard`. The card peeks at
//! the first twelve bytes. An anti-message has no event. A control is all `postcard`, in pieces.
//!
//! | bytes | 0 | 8 | 12 | 16 | 20 | 28 | 32 | 36 |
//! | --- | --- | --- | --- | --- | --- | --- | --- | --- |
//! | field | time | target | depth | sender | sent at | index | serial | body × 2 + colour |
//!
//! An event with a priority adds 16 to the last byte, and has the priority in one more.

use std::collections::HashMap;

use peekwarp_driver::Kind;

use super::{Colour, Control, Received};
use crate::codec::{self, lost_between_nodes};
use crate::error::RunError;
use crate::event::batch::Batch;
use crate::event::message::{Body, Header, Message};
use crate::event::order::{Fields, Time};

/// Nodes whose versions differ refuse each other.
pub const VERSION: u32 = 6;

pub const MESSAGE: Kind = Kind::timestamped(0);
const CONTROL_PIECE: Kind = Kind::plain(1);
const CONTROL_END: Kind = Kind::plain(2);

const HEADER: usize = 37;
const HAS_PRIORITY: u8 = 16;
/// Gathered states can be larger than any one message.
const PIECE: usize = 1 << 20;

fn encode_header(message: &Header, colour: Colour, bytes: &mut Vec<u8>) {
    let Fields {
        time,
        rank,
        sender,
        sent_at,
        index,
    } = message.key.into();
    let body = match message.body {
        Body::Event(_) => 0,
        Body::Retraction => 1,
        Body::Anti => 2,
        Body::Read => 3,
        Body::Write => 4,
        Body::Stale => 5,
    };
    bytes.resize(HEADER, 0);
    let mut put = |at: usize, field: &[u8]| bytes[at..][..field.len()].copy_from_slice(field);
    put(0, &time.bits().to_le_bytes());
    put(8, &message.target.to_le_bytes());
    put(12, &(rank as u32).to_le_bytes());
    put(16, &sender.to_le_bytes());
    put(20, &sent_at.bits().to_le_bytes());
    put(28, &index.to_le_bytes());
    put(32, &message.serial.to_le_bytes());
    let priority = message.key.priority();
    put(
        36,
        &[if priority > 0 { HAS_PRIORITY } else { 0 } | body << 1 | u8::from(colour.0)],
    );
    bytes.extend((priority > 0).then_some(priority));
}

#[derive(Default)]
pub struct Encoder {
    headers: Vec<Header>,
    bytes: Vec<u8>,
}

impl Encoder {
    /// Gives `send` the bytes of each message, and leaves `batch` empty.
    pub fn encode(
        &mut self,
        batch: &mut dyn Batch,
        colour: Colour,
        mut send: impl FnMut(&[u8]) -> Result<(), RunError>,
    ) -> Result<(), RunError> {
        let bytes = &mut self.bytes;
        batch.headers(&mut self.headers);
        for (index, header) in self.headers.iter().enumerate() {
            encode_header(header, colour, bytes);
            batch
                .encode_event(index, bytes)
                .map_err(|error| lost_between_nodes("an event", error))?;
            send(bytes)?;
        }
        batch.remove_all();
        Ok(())
    }
}

fn decode_message(
    bytes: &[u8],
    inbox: &mut dyn Batch,
    received: &mut Received,
) -> postcard::Result<()> {
    let (header, mut rest) = bytes
        .split_first_chunk::<HEADER>()
        .ok_or(postcard::Error::DeserializeUnexpectedEnd)?;
    let priority = match header[36] & HAS_PRIORITY {
        0 => 0,
        _ => codec::decode(&mut rest)?,
    };
    let (header, colour) = decode_header(header, priority)?;
    received.counts[colour.index()] += 1;
    inbox.push_decoded(&header, rest)
}

fn decode_header(header: &[u8; HEADER], priority: u8) -> postcard::Result<(Header, Colour)> {
    let word = |at: usize| u32::from_le_bytes(std::array::from_fn(|byte| header[at + byte]));
    let time = |at: usize| {
        Time::new(f64::from_le_bytes(std::array::from_fn(|byte| {
            header[at + byte]
        })))
    };
    let body = match (header[36] & !HAS_PRIORITY) >> 1 {
        0 => Body::Event(()),
        1 => Body::Retraction,
        2 => Body::Anti,
        3 => Body::Read,
        4 => Body::Write,
        5 => Body::Stale,
        _ => return Err(postcard::Error::DeserializeBadEnum),
    };
    let key = Fields {
        time: time(0),
        rank: u64::from(priority) << 32 | u64::from(word(12)),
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

pub fn encode_control(control: &Control) -> Result<Vec<u8>, RunError> {
    postcard::to_stdvec(control).map_err(|error| lost_between_nodes("a report", error))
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
    pub fn decode(
        &mut self,
        message: peekwarp_driver::Message<'_>,
        inbox: &mut dyn Batch,
        received: &mut Received,
    ) -> Result<(), RunError> {
        if message.kind == MESSAGE {
            return decode_message(message.bytes, inbox, received)
                .map_err(|error| lost_between_nodes("an event", error));
        }
        let bytes = self
            .partial
            .entry((message.from.machine, message.from.port))
            .or_default();
        bytes.extend_from_slice(message.bytes);
        if message.kind == CONTROL_END {
            let bytes = std::mem::take(bytes);
            let control: Control = postcard::from_bytes(&bytes)
                .map_err(|error| lost_between_nodes("a report", error))?;
            received.round_bytes += if control.is_of_a_round() {
                bytes.len() as u64
            } else {
                0
            };
            received.controls.push_back(control);
        }
        Ok(())
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::event::order::Key;

    #[test]
    fn any_bytes_give_messages_or_an_error() {
        use crate::control::protocol::{Broadcast, Command, MigrationBatch, States};
        use crate::placement::Map;

        let message = |body| Message::new(Key::FIRST, 0, body);
        let mut batch = vec![
            message(Body::Event(vec!["text".to_owned()])),
            message(Body::Anti),
        ];
        let mut samples = Vec::new();
        let keep = |bytes: &[u8]| {
            samples.push(bytes.to_vec());
            Ok(())
        };
        Encoder::default()
            .encode(&mut batch, Colour(true), keep)
            .unwrap();
        peekwarp_fuzz::check(&[&samples[0], &samples[1]], |bytes| {
            decode_message(bytes, &mut batch.clone(), &mut Received::default()).is_ok()
        });

        let values = || codec::Payload::new(Box::new(vec![7_u64]), false).unwrap();
        let controls = [
            Control::Broadcast(Broadcast {
                gvt: Some(Key::FIRST),
                command: Command::Move(Box::new(Map::blocks(9, 3))),
            }),
            Control::Migration(Box::new(MigrationBatch {
                states: States {
                    ids: vec![1],
                    values: values(),
                },
                metas: Vec::new(),
                event_ids: vec![message(Body::Anti).event_id()],
                events: values(),
            })),
        ]
        .map(|control| encode_control(&control).unwrap());
        peekwarp_fuzz::check(&[&controls[0], &controls[1]], |bytes| {
            postcard::from_bytes::<Control>(bytes).is_ok()
        });
    }
}
