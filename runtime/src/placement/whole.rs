//! Reads a profile's whole numbers, which a script that rewrote it may have spelled `5.0` or `1e6`.

use serde::de::{Deserialize, Deserializer, Error};
use serde_json::Number;

struct Whole<T>(T);

impl<'de, T: TryFrom<u64>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let number = Number::deserialize(from)?;
        // The cast saturates, and the profile's own limits refuse what it gives then.
        let is_whole = |float: &f64| *float >= 0.0 && float.fract() == 0.0;
        let whole = number
            .as_u64()
            .or_else(|| number.as_f64().filter(is_whole).map(|float| float as u64));
        whole
            .and_then(|whole| whole.try_into().ok())
            .map(Self)
            .ok_or_else(|| {
                let bits = 8 * size_of::<T>();
                Error::custom(format_args!(
                    "expected a whole number from 0 to 2^{bits} - 1, found {number}"
                ))
            })
    }
}

pub fn one<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    Whole::deserialize(from).map(|Whole(number)| number)
}

pub fn list<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u64>, D::Error> {
    let list = Vec::deserialize(from)?.into_iter();
    Ok(list.map(|Whole(number)| number).collect())
}

pub fn triples<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<(u32, u32, u64)>, D::Error> {
    let list = Vec::deserialize(from)?.into_iter();
    Ok(list
        .map(|(Whole(a), Whole(b), Whole(c))| (a, b, c))
        .collect())
}
