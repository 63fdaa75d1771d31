//! Makes a model from its defaults and from what the user set.
//!
//! What the user set is a tree of [`Node`]s whose text has no type yet. The model's own
//! `Deserialize` walks that tree and the defaults side by side, and says which type it wants where.

mod mistake;
mod node;
mod other_keys;
mod reader;
pub mod scenario;
mod set;
pub mod source;
#[cfg(test)]
mod tests;
mod text;

use std::cell::RefCell;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub use self::node::{Kind, Node, Origin};
use self::reader::{Reader, Unchecked};
pub use self::text::items;
use super::error::unknown;
use crate::Model;
use crate::codec::json;

/// How deep lists and tables may be nested.
pub const MOST_DEPTH: usize = 32;

pub fn too_deep() -> String {
    format!("values may be nested at most {MOST_DEPTH} deep")
}

/// As [`read`], for a model that may [take other keys](crate::Parameter::taking_other_keys).
pub fn model<M: Model + Default + Serialize + DeserializeOwned>(given: &Node) -> Result<M, String> {
    let described = M::parameters();
    if !described.iter().any(|parameter| parameter.takes_other_keys) {
        return read(given);
    }
    let defaults = Node::from(&json::to_json(&M::default())?);
    read(&other_keys::gather(given, &described, &defaults))
}

/// `M::default()`, except for what `given` sets.
pub fn read<M: Default + Serialize + DeserializeOwned>(given: &Node) -> Result<M, String> {
    if *given == Node::default() {
        return Ok(M::default());
    }
    read_over(&json::to_json(&M::default())?, given)
}

/// The `defaults`, except for what `given` sets.
pub fn read_over<M: Serialize + DeserializeOwned>(
    defaults: &Value,
    given: &Node,
) -> Result<M, String> {
    let defaults = Node::from(defaults);
    let unchecked = RefCell::default();
    let model: M = Reader::new(given, Some(&defaults), &unchecked).read()?;
    let unchecked = unchecked.into_inner();
    if !unchecked.is_empty() {
        check_names(&unchecked, &json::to_json(&model)?)?;
    }
    Ok(model)
}

/// One value that has no default.
pub fn value<T: DeserializeOwned>(name: &str, node: &Node) -> Result<T, String> {
    Reader::new(node, None, &RefCell::default())
        .named(name)
        .read()
}

/// Serde drops an unknown name in a flattened struct or a tagged enum without a word. A name that
/// it did take shows in the finished model.
fn check_names(unchecked: &[Unchecked], model: &Value) -> Result<(), String> {
    for Unchecked {
        parents,
        name,
        origin,
    } in unchecked
    {
        let parent = parents.iter().try_fold(model, |value, step| match value {
            Value::Array(items) => items.get(step.parse::<usize>().ok()?),
            _ => value.get(step),
        });
        if let Some(fields) = parent
            .and_then(Value::as_object)
            .filter(|fields| !fields.contains_key(name))
        {
            let known: Vec<_> = fields.keys().map(String::as_str).collect();
            return Err(origin.blame(unknown("parameter", name, &known)));
        }
    }
    Ok(())
}
