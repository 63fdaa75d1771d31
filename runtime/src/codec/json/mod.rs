//! A model's own values as JSON: its results, its records and its parameters.
//!
//! `serde_json` alone would refuse most kinds of key, write NaN and the infinities all as `null`,
//! and follow a hash map's order. Here every value can be written, and always in the same way:
//!
//! - `NaN`, `inf`, `-inf` and integers of over 64 bits are strings.
//! - A key that is not a string becomes its own JSON. If two keys then look alike, the map is a
//!   list of pairs.
//! - Maps and hash sets are sorted. Structs keep the order of their fields.

mod writer;

use serde::Serialize;
use serde_json::Value;

use self::writer::Writer;

/// One line of JSON.
pub fn to_text(value: &(impl Serialize + ?Sized)) -> serde_json::Result<String> {
    written_by(&|writer| value.serialize(writer))
}

fn written_by(write: &dyn Fn(Writer) -> serde_json::Result<()>) -> serde_json::Result<String> {
    let mut text = Vec::with_capacity(128);
    write(Writer(&mut text))?;
    String::from_utf8(text).map_err(serde::ser::Error::custom)
}

pub fn to_json(value: &impl Serialize) -> Result<Value, String> {
    parse(to_text(value))
}

pub fn parse(text: serde_json::Result<String>) -> Result<Value, String> {
    let json = text.and_then(|text| serde_json::from_str(&text));
    json.map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap};

    use serde_json::json;

    use super::*;

    #[test]
    fn ordinary_values_are_as_serde_json_has_them() {
        #[derive(Serialize)]
        enum Shape {
            Unit,
            Newtype(i8),
            Tuple(u8, char),
            Struct { z: f32, a: Option<()> },
        }
        #[derive(Serialize)]
        struct Inner {
            y: bool,
            b: [u8; 0],
        }
        #[derive(Serialize)]
        struct Outer {
            text: &'static str,
            #[serde(flatten)]
            inner: Inner,
            shapes: [Shape; 4],
        }
        let value = Outer {
            text: "a \"b\"\n",
            inner: Inner { y: true, b: [] },
            shapes: [
                Shape::Unit,
                Shape::Newtype(-1),
                Shape::Tuple(1, 'é'),
                Shape::Struct { z: 0.1, a: None },
            ],
        };
        assert_eq!(
            to_text(&value).unwrap(),
            serde_json::to_string(&value).unwrap()
        );
    }

    #[test]
    fn any_key_will_do_and_maps_are_sorted() {
        let numbers: HashMap<i32, ()> = [10, 2, -3].map(|key| (key, ())).into();
        assert_eq!(
            to_text(&numbers).unwrap(),
            r#"{"-3":null,"2":null,"10":null}"#
        );
        let set: std::collections::HashSet<u8> = (8..12).collect();
        assert_eq!(to_text(&set).unwrap(), "[8,9,10,11]");
        let pairs = HashMap::from([((1, "b"), 2), ((1, "a"), 3)]);
        assert_eq!(
            to_json(&pairs).unwrap(),
            json!({r#"[1,"a"]"#: 3, r#"[1,"b"]"#: 2})
        );
    }

    #[test]
    fn keys_that_look_alike_are_both_kept() {
        let map = BTreeMap::from([(None, 1), (Some("null"), 2)]);
        assert_eq!(to_json(&map).unwrap(), json!([["null", 2], [null, 1]]));
    }

    #[test]
    fn numbers_that_json_lacks_have_digests_of_their_own() {
        let values = [
            to_json(&f64::NAN),
            to_json(&f64::INFINITY),
            to_json(&f32::NEG_INFINITY),
            to_json(&None::<f64>),
            to_json(&u128::MAX),
            to_json(&(u128::MAX - 1)),
            to_json(&i128::MIN),
        ];
        let texts = values.map(|value| value.unwrap().to_string());
        assert_eq!(
            std::collections::HashSet::from(texts.clone()).len(),
            texts.len()
        );
        assert_eq!(to_json(&(5u128, -5i128)).unwrap(), json!([5, -5]));
    }
}
