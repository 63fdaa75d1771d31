//! How states and events become bytes, and the checks that they can.

mod probe;
mod tracer;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::probe::check_types;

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
        Ok(size) => Err(format!(
            "the event has {size} bytes, and the limit is {EVENT_LIMIT}"
        )),
        Err(error) => Err(format!("the event cannot be serialized: {error}")),
    }
}

/// What `value` would be after a trip to another node.
pub fn round_trip<T: Serialize + DeserializeOwned>(value: &T) -> Result<T, String> {
    let copy = postcard::to_stdvec(value).and_then(|bytes| postcard::from_bytes(&bytes));
    copy.map_err(|error| {
        format!(
            "`{}` cannot be read back once serialized ({error}). Nodes exchange it in a compact \
             format without field names, which rules out serde's `tag`, `untagged`, `flatten` and \
             `skip_serializing_if`",
            std::any::type_name::<T>()
        )
    })
}
