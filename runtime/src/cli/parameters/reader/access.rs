//! Hands the parts of a list, a table or an enum to serde, one by one.

use std::vec;

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

use super::{Reader, Result};
use crate::cli::parameters::mistake::Mistake;
use crate::cli::parameters::node::{Kind, Node};

pub struct Items<'a>(pub vec::IntoIter<Reader<'a>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Mistake;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.0.next().map(|item| item.feed(seed)).transpose()
    }
}

pub struct Entries<'a> {
    rest: vec::IntoIter<(&'a str, Reader<'a>)>,
    value: Option<Reader<'a>>,
}

impl<'a> Entries<'a> {
    pub fn new(entries: Vec<(&'a str, Reader<'a>)>) -> Self {
        Self {
            rest: entries.into_iter(),
            value: None,
        }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Mistake;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((name, value)) = self.rest.next() else {
            return Ok(None);
        };
        // A map's key has a type too.
        let node = Node {
            kind: Kind::Untyped(name.to_owned()),
            origin: value.node.origin.clone(),
        };
        let mut key = value.clone();
        (key.node, key.default) = (&node, None);
        let key = key.feed(seed)?;
        self.value = Some(value);
        Ok(Some(key))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.value
            .take()
            .ok_or_else(|| "a value has no key".to_owned())?
            .feed(seed)
    }
}

pub struct EnumValue<'a> {
    pub name: &'a str,
    pub content: Reader<'a>,
}

impl<'de> de::EnumAccess<'de> for EnumValue<'_> {
    type Error = Mistake;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        let name = IntoDeserializer::<Mistake>::into_deserializer(self.name);
        Ok((seed.deserialize(name)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for EnumValue<'_> {
    type Error = Mistake;

    fn unit_variant(self) -> Result<()> {
        match &self.content.node.kind {
            Kind::Table(given) | Kind::Patch(given) if given.is_empty() => Ok(()),
            _ => Err(format!("`{}` takes no value", self.name).into()),
        }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.content.feed(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.content
            .placing(|content| content.deserialize_tuple(length, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.content
            .placing(|content| content.deserialize_struct("", fields, visitor))
    }
}
