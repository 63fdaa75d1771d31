//! A model's results as JSON.

use serde::Serialize;
use serde_json::Value;

pub fn to_json(results: &impl Serialize) -> Result<Value, String> {
    serde_json::to_value(results).map_err(|error| error.to_string())
}
