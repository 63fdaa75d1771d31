//! How states and events become bytes, and the checks that they can.

pub mod footprint;
pub mod json;
mod tracer;
mod type_check;
mod values;

use postcard::ser_flavors::Flavor;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::type_check::check_types;
pub use self::values::{Payload, Values, permute};
use crate::error::RunError;

/// The most bytes that one event may serialize to.
pub const EVENT_LIMIT: usize = 4 << 20;

/// Whether a `T` is all there is of it: it owns no heap memory and is cheap to copy.
pub const fn is_plain<T>() -> bool {
    !std::mem::needs_drop::<T>() && size_of::<T>() <= 256
}

/// The serialized size of an event that may be large, or 0 for a plain one, which costs nothing.
/// Every send asks, wherever its target is, so that placement never decides what is too large.
#[inline]
pub fn heap_size<E: Serialize>(event: &E) -> Result<usize, String> {
    if const { is_plain::<E>() } {
        return Ok(0);
    }
    match postcard::serialize_with_flavor(event, postcard::ser_flavors::Size::default()) {
        Ok(size) if size <= EVENT_LIMIT => Ok(size),
        size => Err(why_unsendable(size)),
    }
}

#[cold]
fn why_unsendable(size: postcard::Result<usize>) -> String {
    match size {
        Ok(size) => format!("the event has {size} bytes, and the limit is {EVENT_LIMIT}"),
        Err(error) => format!("the event cannot be serialized: {error}"),
    }
}

/// Appends `value` to `bytes`. All encoding goes through here, so that it is compiled once for a type.
pub fn encode<T: Serialize>(value: &T, bytes: &mut Vec<u8>) -> postcard::Result<()> {
    postcard::serialize_with_flavor(value, Append(bytes))
}

/// Takes a value from the start of `bytes`.
pub fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> postcard::Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes)?;
    *bytes = rest;
    Ok(value)
}

struct Append<'a>(&'a mut Vec<u8>);

impl Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// What `value` would be after a trip to another node.
pub fn round_trip<T: Serialize + DeserializeOwned>(value: &T) -> postcard::Result<T> {
    let mut bytes = Vec::new();
    encode(value, &mut bytes)?;
    decode(&mut &*bytes)
}

/// Refuses the type of this name, since a value of it has not survived a round trip.
#[cold]
pub fn unreadable(type_name: &str, error: postcard::Error) -> RunError {
    RunError::Input(format!(
        "`{type_name}` cannot be read back once serialized ({error}). Nodes exchange it in a compact \
         format without field names, which rules out serde's `tag`, `untagged`, `flatten` and \
         `skip_serializing_if`"
    ))
}

/// Ends a run in which `what` could not be sent to another node, or read there.
#[cold]
pub fn lost_between_nodes(what: &str, error: postcard::Error) -> RunError {
    RunError::Cluster(format!(
        "{what} does not survive serialization between nodes: {error}"
    ))
}
