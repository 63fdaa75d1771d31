//! The columns that a struct's fields ask for.

use std::fmt;

use serde::de::value::{Error as Plain, MapDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub name: &'static str,
    /// Whether its cells may be empty.
    pub is_optional: bool,
}

impl Column {
    pub fn all_of<R: DeserializeOwned>() -> Result<Vec<Self>> {
        let mut asked = Asked::default();
        drop(R::deserialize(&mut asked));
        if asked.fields.is_empty() {
            let why = "a table's row must be a struct with named fields";
            return Err(Error::new(why));
        }
        let column = |&name: &&'static str| {
            let mut asked = Asked::default();
            let row = MapDeserializer::new([(name, &mut asked)].into_iter());
            drop(R::deserialize(row));
            let is_optional = asked.is_option;
            Self { name, is_optional }
        };
        Ok(asked.fields.iter().map(column).collect())
    }

    pub fn list<'a>(columns: impl Iterator<Item = &'a Self>) -> String {
        columns.map(Self::to_string).collect::<Vec<_>>().join(", ")
    }

    /// For a message.
    pub fn needed(columns: &[Self]) -> String {
        let list =
            |is_optional| Self::list(columns.iter().filter(|one| one.is_optional == is_optional));
        match (list(false), list(true)) {
            (needed, optional) if needed.is_empty() || optional.is_empty() => needed + &optional,
            (needed, optional) => format!("{needed}, and may have {optional}"),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name.replace('_', " "))
    }
}

/// Notes what a type asks for, and gives it nothing.
#[derive(Default)]
struct Asked {
    fields: &'static [&'static str],
    is_option: bool,
}

impl<'de> Deserializer<'de> for &mut Asked {
    type Error = Plain;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Plain> {
        Err(de::Error::custom("only the type is wanted"))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Plain> {
        self.is_option = true;
        self.deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Plain> {
        self.fields = fields;
        self.deserialize_any(visitor)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

impl IntoDeserializer<'_> for &mut Asked {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
