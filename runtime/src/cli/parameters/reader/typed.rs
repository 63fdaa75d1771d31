//! How each of serde's types is read from a node.

use std::any::type_name;
use std::borrow::Cow;

use serde::de::{Deserializer, Expected, Visitor};

use super::access::EnumValue;
use super::{Reader, Result};
use crate::cli::parameters::mistake::Mistake;
use crate::cli::parameters::node::{Kind, Node, Origin};
use crate::cli::parameters::text;

macro_rules! integers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            visitor.$visit(self.integer(<$type>::MIN, <$type>::MAX)?)
        }
    )*};
}

macro_rules! same_as {
    ($target:ident: $($method:ident),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Mistake;

    integers! {
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64, deserialize_i128 visit_i128 i128,
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64, deserialize_u128 visit_u128 u128
    }
    same_as!(deserialize_str: deserialize_string, deserialize_char, deserialize_identifier);
    same_as!(deserialize_seq: deserialize_bytes, deserialize_byte_buf);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_list = matches!(
            self.default,
            Some(Node {
                kind: Kind::List(_),
                ..
            })
        );
        let kind = match self.node.origin {
            Origin::Default => Cow::Borrowed(&self.node.kind),
            _ => self.opened()?,
        };
        match &*kind {
            Kind::Nothing => visitor.visit_unit(),
            Kind::String(text) => visitor.visit_str(text),
            Kind::Untyped(_) if is_list && self.is_blind => self.visit_items(None, visitor),
            Kind::Word(_) | Kind::Untyped(_) => self.visit_guess(visitor),
            Kind::Patch(_) if is_list => self.visit_items(None, visitor),
            Kind::List(_) => self.visit_items(None, visitor),
            Kind::Table(given) | Kind::Patch(given) => {
                // One name in place of another is another variant of an enum.
                let defaults = self.default.map_or(&[][..], Node::entries);
                let is_tag = |node: &Node| matches!(node.kind, Kind::Untyped(_));
                let is_variant = matches!((&given[..], defaults), ([(a, _)], [(b, old)]) if a != b && !is_tag(old));
                visitor.visit_map(self.blind_entries(given, !is_variant))
            }
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bool(text::truth(self.word()).ok_or_else(|| self.wrong("true or false"))?)
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_f32(self.float()?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_f64(self.float()?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.node.kind {
            Kind::String(text) | Kind::Untyped(text) => visitor.visit_str(text),
            _ => Err(self.wrong("text")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_none = match (&self.node.kind, &self.node.origin) {
            (Kind::Nothing, _) => true,
            (Kind::Untyped(text), Origin::Set(_) | Origin::File { .. }) => {
                matches!(text.trim(), "" | "none")
            }
            // TOML has no null, so the word must do, unless it could be the value itself.
            (Kind::String(text), _) => {
                text == "none" && type_name::<V::Value>() != type_name::<Option<String>>()
            }
            _ => false,
        };
        if is_none {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Kind::Table(given) | Kind::Patch(given) = &self.node.kind {
            self.check_fields(given, &[])?;
        }
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.visit_items(None, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        self.visit_items(Some(length), visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.visit_items(Some(length), visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        // A struct with a flattened field asks for a map too.
        let is_struct = (&visitor as &dyn Expected)
            .to_string()
            .starts_with("struct ");
        match &*self.opened()? {
            Kind::Table(given) | Kind::Patch(given) if is_struct => {
                visitor.visit_map(self.blind_entries(given, true))
            }
            Kind::Table(given) => visitor.visit_map(self.entries(given, false)),
            Kind::Patch(given) => visitor.visit_map(self.entries(given, true)),
            _ => Err(self.wrong("a table")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let (Kind::Table(given) | Kind::Patch(given)) = &*self.opened()? else {
            return Err(self.wrong(format_args!("a table of `{}`", fields.join("`, `"))));
        };
        self.check_fields(given, fields)?;
        visitor.visit_map(self.entries(given, true))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let (kind, bare) = (
            self.opened()?,
            Node {
                origin: self.node.origin.clone(),
                ..Node::default()
            },
        );
        let (name, content) = match &*kind {
            Kind::String(name) | Kind::Untyped(name) | Kind::Word(name) => (name.trim(), &bare),
            Kind::Table(given) | Kind::Patch(given) => match &given[..] {
                [(name, content)] => (name.as_str(), content),
                // A later `--set` chooses another variant.
                [.., (_, before), (name, content)]
                    if matches!(content.origin, Origin::Set(_))
                        && content.origin != before.origin =>
                {
                    (name.as_str(), content)
                }
                _ => {
                    return Err(self.wrong(format_args!("just one of `{}`", variants.join("`, `"))));
                }
            },
            _ => return Err(self.wrong(format_args!("one of `{}`", variants.join("`, `")))),
        };
        let alike = variants
            .iter()
            .find(|variant| variant.eq_ignore_ascii_case(name));
        let name = alike
            .filter(|_| !variants.contains(&name))
            .map_or(name, |alike| alike);
        visitor.visit_enum(EnumValue {
            name,
            content: self.child(name, content, self.default_of(name)),
        })
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }
}
