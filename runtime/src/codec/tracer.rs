//! A deserializer that makes values up, and can do just what `postcard` can.

use std::any::type_name;
use std::collections::HashMap;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

/// Ends the descent into a recursive type.
const MOST_DEPTH: u32 = 48;
/// Ends a walk through a huge array.
const MOST_STEPS: u64 = 1 << 18;

type Result<T, E = TraceError> = std::result::Result<T, E>;

/// Why a walk ended early.
#[derive(Debug)]
pub enum TraceError {
    /// The type asked for something that `postcard` cannot give.
    Unreadable {
        why: &'static str,
        path: Vec<&'static str>,
    },
    /// The made-up value was no good, which says nothing about the type.
    Refused,
}

impl TraceError {
    pub fn unreadable(why: &'static str) -> Self {
        Self::Unreadable {
            why,
            path: Vec::new(),
        }
    }

    fn within(mut self, name: Option<&&'static str>) -> Self {
        if let (Self::Unreadable { path, .. }, Some(name)) = (&mut self, name) {
            path.insert(0, name);
        }
        self
    }
}

impl fmt::Display for TraceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreadable { why, path } if path.is_empty() => f.write_str(why),
            Self::Unreadable { why, path } => write!(f, "at `{}`, {why}", path.join(".")),
            Self::Refused => f.write_str("the value was refused"),
        }
    }
}

impl std::error::Error for TraceError {}

impl de::Error for TraceError {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self::Refused
    }
}

/// An enum, an option or a collection, which has no item or one.
pub struct Fork {
    /// The name of its visitor's type.
    pub name: &'static str,
    pub ways: u32,
    pub way: u32,
    pub is_new: bool,
}

/// One walk through a type.
pub struct Tracer {
    /// The ways to take at the first forks.
    route: Vec<u32>,
    pub usual: HashMap<&'static str, u32>,
    pub taken: Vec<Fork>,
    /// The places in `taken` of the forks that the walk is inside, or was when it failed.
    pub open: Vec<usize>,
    pub steps: u64,
    depth: u32,
    filler: u8,
}

impl Tracer {
    pub fn new(route: Vec<u32>, usual: HashMap<&'static str, u32>, filler: u8) -> Self {
        Self {
            route,
            usual,
            taken: Vec::new(),
            open: Vec::new(),
            steps: 1,
            depth: 0,
            filler,
        }
    }

    fn descend<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MOST_DEPTH || self.steps == MOST_STEPS {
            return Err(TraceError::Refused);
        }
        self.steps += 1;
        self.depth += 1;
        let result = inner(self);
        self.depth -= 1;
        result
    }

    fn fork<V, T>(
        &mut self,
        ways: u32,
        inner: impl FnOnce(&mut Self, u32) -> Result<T>,
    ) -> Result<T> {
        let way = self.choose(type_name::<V>(), ways);
        let value = self.descend(|tracer| inner(tracer, way))?;
        self.open.pop();
        Ok(value)
    }

    fn choose(&mut self, name: &'static str, ways: u32) -> u32 {
        let is_new = !self.usual.contains_key(name);
        let usual = *self.usual.entry(name).or_default();
        let way = self.route.get(self.taken.len()).copied().unwrap_or(usual);
        self.open.push(self.taken.len());
        self.taken.push(Fork {
            name,
            ways,
            way,
            is_new,
        });
        way
    }

    fn parts(&mut self, count: usize, names: &'static [&'static str]) -> Parts<'_> {
        Parts {
            tracer: self,
            left: count,
            names: names.iter(),
        }
    }
}

macro_rules! numbers {
    ($($method:ident $visit:ident),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            visitor.$visit((self.filler == 1).into())
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Tracer {
    type Error = TraceError;

    numbers! {
        deserialize_i8 visit_i8, deserialize_i16 visit_i16, deserialize_i32 visit_i32,
        deserialize_i64 visit_i64, deserialize_i128 visit_i128, deserialize_u8 visit_u8,
        deserialize_u16 visit_u16, deserialize_u32 visit_u32, deserialize_u64 visit_u64,
        deserialize_u128 visit_u128, deserialize_f32 visit_f32, deserialize_f64 visit_f64,
        deserialize_bool visit_bool
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
        Err(TraceError::unreadable(
            "it asks the data for its type, as an enum with serde's `tag` or `untagged` does",
        ))
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_any(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
        Err(TraceError::unreadable(
            "it asks the data for a name, as serde's `flatten` and `tag` do",
        ))
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_char(char::from(b'0' + self.filler))
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_borrowed_str(&"1"[..self.filler.into()])
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        // The length of a UUID.
        visitor.visit_borrowed_bytes(&[0; 16])
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.descend(|tracer| visitor.visit_newtype_struct(tracer))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.fork::<V, _>(2, |tracer, way| match way {
            0 => visitor.visit_none(),
            _ => visitor.visit_some(tracer),
        })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.fork::<V, _>(2, |tracer, count| {
            visitor.visit_seq(tracer.parts(count as usize, &[]))
        })
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.fork::<V, _>(2, |tracer, count| {
            visitor.visit_map(tracer.parts(count as usize, &[]))
        })
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.parts(length, &[]))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_seq(self.parts(fields.len(), fields))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.fork::<V, _>(variants.len() as u32, |tracer, way| {
            let value = visitor.visit_enum(Variant { tracer, way });
            value.map_err(|halt| halt.within(variants.get(way as usize)))
        })
    }
}

struct Parts<'a> {
    tracer: &'a mut Tracer,
    left: usize,
    names: std::slice::Iter<'static, &'static str>,
}

impl<'de> de::SeqAccess<'de> for Parts<'_> {
    type Error = TraceError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(left) = self.left.checked_sub(1) else {
            return Ok(None);
        };
        self.left = left;
        let name = self.names.next();
        let value = self.tracer.descend(|tracer| seed.deserialize(tracer));
        value.map(Some).map_err(|halt| halt.within(name))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_> {
    type Error = TraceError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(&mut *self.tracer)
    }
}

struct Variant<'a> {
    tracer: &'a mut Tracer,
    way: u32,
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = TraceError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        let way = IntoDeserializer::<TraceError>::into_deserializer(self.way);
        Ok((seed.deserialize(way)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = TraceError;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.tracer)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.tracer.deserialize_tuple(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.tracer.deserialize_struct("", fields, visitor)
    }
}
