//! Messages with their event's type erased, so that transports are compiled once for all models.

use std::any::Any;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{Body, Header, Message};
use crate::codec;

/// A `Vec` of messages.
pub trait Batch: Any + Send {
    fn count(&self) -> usize;
    /// An empty one of the same type.
    fn empty(&self) -> Box<dyn Batch>;
    /// Appends the messages of `other`, and leaves that empty.
    fn take_from(&mut self, other: &mut dyn Batch);
    fn remove_all(&mut self);
    /// Fills `headers` with those of the messages.
    fn headers(&self, headers: &mut Vec<Header>);
    /// Appends the event of the message at `index`, if it has one.
    fn encode_event(&self, index: usize, bytes: &mut Vec<u8>) -> postcard::Result<()>;
    /// Appends a message. Its event, if it has one, is in `bytes`.
    fn push_decoded(&mut self, header: &Header, bytes: &[u8]) -> postcard::Result<()>;
}

impl<E: Send + Serialize + DeserializeOwned + 'static> Batch for Vec<Message<E>> {
    fn count(&self) -> usize {
        self.len()
    }

    fn empty(&self) -> Box<dyn Batch> {
        Box::new(Self::new())
    }

    fn take_from(&mut self, other: &mut dyn Batch) {
        let other = (other as &mut dyn Any).downcast_mut();
        self.append(other.expect("a run has one model"));
    }

    fn remove_all(&mut self) {
        self.clear();
    }

    fn headers(&self, headers: &mut Vec<Header>) {
        headers.clear();
        headers.extend(self.iter().map(Message::header));
    }

    fn encode_event(&self, index: usize, bytes: &mut Vec<u8>) -> postcard::Result<()> {
        match &self[index].body {
            Body::Event(event) => codec::encode(event, bytes),
            _ => Ok(()),
        }
    }

    fn push_decoded(&mut self, header: &Header, mut bytes: &[u8]) -> postcard::Result<()> {
        let body = match header.body {
            Body::Event(()) => Body::Event(codec::decode(&mut bytes)?),
            ref other => other.map(|()| unreachable!()),
        };
        self.push(Message {
            body,
            ..header.anti()
        });
        Ok(())
    }
}
