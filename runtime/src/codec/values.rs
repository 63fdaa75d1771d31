//! A model's states or events with their type erased, for code that is compiled once for all models.

use std::any::{Any, type_name};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::json;
use crate::error::RunError;

const OTHER_TYPE: &str = "a run has one model";

/// A `Vec` of states, or of events.
pub trait Values: Any + Send {
    fn item_type(&self) -> &'static str;
    fn count(&self) -> usize;
    /// An empty one of the same type.
    fn empty(&self) -> Box<dyn Values>;
    fn boxed_clone(&self) -> Box<dyn Values>;
    /// A list of one.
    fn clone_item(&self, index: usize) -> Box<dyn Values>;
    fn push_all(&mut self, others: Box<dyn Values>);
    /// Removes the last item, and gives it as a list of one.
    fn pop_last(&mut self) -> Box<dyn Values>;
    fn swap_items(&mut self, one: usize, other: usize);
    fn encode(&self, index: usize, bytes: &mut Vec<u8>) -> postcard::Result<()>;
    fn push_decoded(&mut self, bytes: &mut &[u8]) -> postcard::Result<()>;
    fn json(&self, index: usize) -> serde_json::Result<String>;
}

impl<T: Clone + Send + Serialize + DeserializeOwned + 'static> Values for Vec<T> {
    fn item_type(&self) -> &'static str {
        type_name::<T>()
    }

    fn count(&self) -> usize {
        self.len()
    }

    fn empty(&self) -> Box<dyn Values> {
        Box::new(Self::new())
    }

    fn boxed_clone(&self) -> Box<dyn Values> {
        Box::new(self.clone())
    }

    fn clone_item(&self, index: usize) -> Box<dyn Values> {
        Box::new(vec![self[index].clone()])
    }

    fn push_all(&mut self, others: Box<dyn Values>) {
        let mut others = others.into_vec();
        // The first list may be all that there is, and too large to hold twice.
        if self.is_empty() {
            std::mem::swap(self, &mut others);
        }
        self.append(&mut others);
    }

    fn pop_last(&mut self) -> Box<dyn Values> {
        Box::new(self.split_off(self.len() - 1))
    }

    fn swap_items(&mut self, one: usize, other: usize) {
        self.swap(one, other);
    }

    fn encode(&self, index: usize, bytes: &mut Vec<u8>) -> postcard::Result<()> {
        super::encode(&self[index], bytes)
    }

    fn push_decoded(&mut self, bytes: &mut &[u8]) -> postcard::Result<()> {
        self.push(super::decode(bytes)?);
        Ok(())
    }

    fn json(&self, index: usize) -> serde_json::Result<String> {
        json::to_text(&self[index])
    }
}

impl dyn Values {
    pub fn into_vec<T: 'static>(self: Box<Self>) -> Vec<T> {
        *(self as Box<dyn Any>).downcast().expect(OTHER_TYPE)
    }

    pub fn as_slice<T: 'static>(&self) -> &[T] {
        (self as &dyn Any)
            .downcast_ref::<Vec<T>>()
            .expect(OTHER_TYPE)
    }

    pub fn encode_all(&self, bytes: &mut Vec<u8>) -> postcard::Result<()> {
        (0..self.count()).try_for_each(|index| self.encode(index, bytes))
    }

    /// What these would be after a trip to another node.
    pub fn round_trip(&self) -> Result<Box<dyn Values>, RunError> {
        let (mut copy, mut bytes) = (self.empty(), Vec::new());
        let copied = (0..self.count()).try_for_each(|index| {
            bytes.clear();
            self.encode(index, &mut bytes)?;
            copy.push_decoded(&mut &*bytes)
        });
        copied.map_err(|error| super::unreadable(self.item_type(), error))?;
        Ok(copy)
    }
}

/// Values on their way to another worker. Within a node they are moved, and never serialized.
#[derive(Serialize, Deserialize)]
pub enum Payload {
    Encoded {
        count: usize,
        bytes: Vec<u8>,
    },
    #[serde(skip)]
    Moved(Box<dyn Values>),
}

impl Payload {
    pub fn new(values: Box<dyn Values>, stays_on_node: bool) -> Result<Self, RunError> {
        if stays_on_node {
            return Ok(Self::Moved(values));
        }
        let (count, mut bytes) = (values.count(), Vec::new());
        values.encode_all(&mut bytes).map_err(lost)?;
        Ok(Self::Encoded { count, bytes })
    }

    pub fn append_to(self, values: &mut dyn Values) -> Result<(), RunError> {
        match self {
            Self::Moved(moved) => values.push_all(moved),
            Self::Encoded { count, bytes } => {
                let mut rest = &*bytes;
                (0..count)
                    .try_for_each(|_| values.push_decoded(&mut rest))
                    .map_err(lost)?;
            }
        }
        Ok(())
    }
}

fn lost(error: postcard::Error) -> RunError {
    super::lost_between_nodes("a state or an event", error)
}

/// Moves each item to its index in `targets`. It swaps, since a second vector would double their memory.
pub fn permute(mut targets: Vec<u32>, swap: &mut dyn FnMut(usize, usize)) {
    for here in 0..targets.len() {
        while targets[here] as usize != here {
            let there = targets[here] as usize;
            targets.swap(here, there);
            swap(here, there);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_arrives_alike_moved_or_encoded_and_is_put_in_order() {
        let words = |words: [&str; 2]| Box::new(words.map(String::from).to_vec());
        let mut all = Vec::<String>::new();
        for (part, stays_on_node) in [(["c", "a"], true), (["", "b"], false)] {
            let payload = Payload::new(words(part), stays_on_node).unwrap();
            assert_eq!(matches!(payload, Payload::Moved(_)), stays_on_node);
            payload.append_to(&mut all).unwrap();
        }
        permute(vec![3, 1, 0, 2], &mut |one, other| all.swap(one, other));
        assert_eq!(all, ["", "a", "b", "c"]);
    }
}
