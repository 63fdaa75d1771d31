//! What `results` can call.
#![allow(unsafe_code)]

use std::collections::HashSet;

use peekwarp::{Error, Result};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::arguments::{Text, null};
use crate::failure::noting;

#[derive(Default)]
pub struct Results {
    entries: Vec<(String, Entry)>,
    keys: HashSet<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Entry {
    /// A `Value` holds neither NaN nor the infinities.
    Number(f64),
    Other(Value),
}

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        // With no length, it keeps its order.
        let mut map = to.serialize_map(None)?;
        for (key, entry) in &self.entries {
            map.serialize_entry(key, entry)?;
        }
        map.end()
    }
}

fn put(function: &str, out: Option<&mut Results>, key: Text, entry: impl Fn() -> Result<Entry>) {
    noting(function, || {
        let (out, key) = (out.ok_or_else(|| null("`out`"))?, key.get("the key")?);
        let entry = match out.keys.insert(key.to_owned()) {
            true => entry(),
            false => Err(Error::new("it is put twice")),
        };
        let entry = entry.map_err(|error| error.context(format_args!("`{key}`")))?;
        out.entries.push((key.to_owned(), entry));
        Ok(0)
    });
}

#[unsafe(no_mangle)]
extern "C" fn pw_put_text(out: Option<&mut Results>, key: Text, text: Text) {
    let entry = || Ok(Entry::Other(text.get("the text")?.into()));
    put("pw_put_text", out, key, entry);
}

#[unsafe(no_mangle)]
extern "C" fn pw_put_integer(out: Option<&mut Results>, key: Text, value: i64) {
    let entry = || Ok(Entry::Other(value.into()));
    put("pw_put_integer", out, key, entry);
}

#[unsafe(no_mangle)]
extern "C" fn pw_put_number(out: Option<&mut Results>, key: Text, value: f64) {
    put("pw_put_number", out, key, || Ok(Entry::Number(value)));
}

#[unsafe(no_mangle)]
extern "C" fn pw_put_json(out: Option<&mut Results>, key: Text, json: Text) {
    let entry = || Ok(Entry::Other(json.get("the JSON")?.parse()?));
    put("pw_put_json", out, key, entry);
}
