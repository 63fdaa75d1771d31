//! The serializer behind [`to_text`](super::to_text).

use std::cmp::Ordering;

use serde::Serialize;
use serde::ser::{self, Serializer};
use serde_json::{Error, Result};

pub struct Writer<'a>(pub &'a mut Vec<u8>);

impl<'a> Writer<'a> {
    fn plain(self, value: impl Serialize) -> Result<()> {
        serde_json::to_writer(self.0, &value)
    }

    fn float(self, value: impl Serialize + Into<f64> + Copy) -> Result<()> {
        match value.into() {
            number if number.is_finite() => self.plain(value),
            number => self.plain(number.to_string()),
        }
    }

    fn open(self, variant: Option<&str>, [open, close]: [u8; 2]) -> Result<Group<'a>> {
        if let Some(variant) = variant {
            self.0.push(b'{');
            Writer(self.0).plain(variant)?;
            self.0.push(b':');
        }
        self.0.push(open);
        Ok(Group {
            start: self.0.len(),
            out: self.0,
            close,
            is_variant: variant.is_some(),
            set_items: None,
        })
    }

    /// Serde has no sets, so only the type's name tells that the order is by chance.
    fn open_collection(self, type_name: &str) -> Result<Group<'a>> {
        let is_set = type_name
            .split('<')
            .next()
            .is_some_and(|name| name.ends_with("HashSet"));
        Ok(Group {
            set_items: is_set.then(Vec::new),
            ..self.open(None, *b"[]")?
        })
    }
}

macro_rules! plainly {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Result<()> {
            self.plain(value)
        }
    )*};
}

impl<'a> Serializer for Writer<'a> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Group<'a>;
    type SerializeTuple = Group<'a>;
    type SerializeTupleStruct = Group<'a>;
    type SerializeTupleVariant = Group<'a>;
    type SerializeStruct = Group<'a>;
    type SerializeStructVariant = Group<'a>;
    type SerializeMap = Map<'a>;

    plainly!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64);
    plainly!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64);
    plainly!(serialize_bool: bool, serialize_char: char, serialize_str: &str, serialize_bytes: &[u8]);

    fn serialize_i128(self, value: i128) -> Result<()> {
        match (i64::try_from(value), u64::try_from(value)) {
            (Err(_), Err(_)) => self.plain(value.to_string()),
            _ => self.plain(value),
        }
    }

    fn serialize_u128(self, value: u128) -> Result<()> {
        match u64::try_from(value) {
            Ok(value) => self.plain(value),
            Err(_) => self.plain(value.to_string()),
        }
    }

    fn serialize_f32(self, value: f32) -> Result<()> {
        self.float(value)
    }

    fn serialize_f64(self, value: f64) -> Result<()> {
        self.float(value)
    }

    fn serialize_none(self) -> Result<()> {
        self.plain(())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result<()> {
        self.plain(())
    }

    fn serialize_unit_struct(self, _: &str) -> Result<()> {
        self.plain(())
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Result<()> {
        self.plain(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Result<()> {
        let mut group = self.open(None, *b"{}")?;
        group.field(variant, value)?;
        group.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Group<'a>> {
        self.open(None, *b"[]")
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result<()> {
        let mut list = self.open_collection(std::any::type_name::<I>())?;
        for item in items {
            item.serialize(list.next())?;
        }
        list.close()
    }

    fn serialize_tuple(self, _: usize) -> Result<Group<'a>> {
        self.open(None, *b"[]")
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Group<'a>> {
        self.open(None, *b"[]")
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, name: &str, _: usize) -> Result<Group<'a>> {
        self.open(Some(name), *b"[]")
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Group<'a>> {
        self.open(None, *b"{}")
    }

    fn serialize_struct_variant(self, _: &str, _: u32, name: &str, _: usize) -> Result<Group<'a>> {
        self.open(Some(name), *b"{}")
    }

    fn serialize_map(self, length: Option<usize>) -> Result<Map<'a>> {
        // A map of unknown length is a struct with a flattened field.
        Ok(Map {
            out: self.0,
            entries: Vec::new(),
            keeps_order: length.is_none(),
        })
    }
}

/// An array or an object that is being written.
pub struct Group<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    close: u8,
    is_variant: bool,
    /// Where each item starts, if they are to be sorted.
    set_items: Option<Vec<usize>>,
}

impl Group<'_> {
    fn next(&mut self) -> Writer<'_> {
        if self.out.len() > self.start {
            self.out.push(b',');
        }
        if let Some(starts) = &mut self.set_items {
            starts.push(self.out.len());
        }
        Writer(self.out)
    }

    fn key(&mut self, name: &str) -> Result<Writer<'_>> {
        self.next().plain(name)?;
        self.out.push(b':');
        Ok(Writer(self.out))
    }

    fn field(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        value.serialize(self.key(name)?)
    }

    fn close(self) -> Result<()> {
        if let Some(starts) = &self.set_items {
            let ends = starts
                .iter()
                .skip(1)
                .map(|next| next - 1)
                .chain([self.out.len()]);
            let mut items: Vec<_> = (starts.iter().zip(ends))
                .map(|(start, end)| &self.out[*start..end])
                .collect();
            items.sort_by_key(|item| (item.len(), *item));
            let sorted = items.join(&b',');
            self.out[self.start..].copy_from_slice(&sorted);
        }
        self.out.push(self.close);
        self.out.extend(self.is_variant.then_some(b'}'));
        Ok(())
    }
}

macro_rules! group {
    ($($trait:ident::$method:ident($($name:ident)?)),*) => {$(
        impl ser::$trait for Group<'_> {
            type Ok = ();
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &str,)? value: &T) -> Result<()> {
                group!(@write self, value $(, $name)?)
            }

            fn end(self) -> Result<()> {
                self.close()
            }
        }
    )*};
    (@write $group:ident, $value:ident) => { $value.serialize($group.next()) };
    (@write $group:ident, $value:ident, $name:ident) => { $group.field($name, $value) };
}

group! {
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(name),
    SerializeStructVariant::serialize_field(name)
}

/// A map's entries, held until they can be sorted.
pub struct Map<'a> {
    out: &'a mut Vec<u8>,
    entries: Vec<Entry>,
    keeps_order: bool,
}

struct Entry {
    /// The key as a JSON object can have it.
    name: String,
    number: Option<f64>,
    key: String,
    value: String,
}

impl Entry {
    fn order(&self, other: &Self) -> Ordering {
        let number = |entry: &Self| entry.number.unwrap_or(f64::INFINITY);
        (number(self).total_cmp(&number(other)))
            .then_with(|| self.name.cmp(&other.name))
            .then_with(|| (&self.key, &self.value).cmp(&(&other.key, &other.value)))
    }
}

impl Map<'_> {
    fn push_key(&mut self, key: String) -> Result<()> {
        let name: String = if key.starts_with('"') {
            serde_json::from_str(&key)?
        } else {
            key.clone()
        };
        self.entries.push(Entry {
            number: name.parse().ok(),
            name,
            key,
            value: String::new(),
        });
        Ok(())
    }

    fn push_value(&mut self, value: String) -> Result<()> {
        let entry = self.entries.last_mut();
        entry
            .ok_or_else(|| <Error as ser::Error>::custom("a value has no key"))?
            .value = value;
        Ok(())
    }
}

impl ser::SerializeMap for Map<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.push_key(super::to_text(key)?)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.push_value(super::to_text(value)?)
    }

    fn end(self) -> Result<()> {
        let mut entries: Vec<&Entry> = self.entries.iter().collect();
        entries.sort_by(|a, b| a.order(b));
        if entries.windows(2).any(|pair| pair[0].name == pair[1].name) {
            let mut list = Writer(self.out).open(None, *b"[]")?;
            for Entry { key, value, .. } in entries {
                list.next().0.extend(format!("[{key},{value}]").bytes());
            }
            return list.close();
        }
        if self.keeps_order {
            entries = self.entries.iter().collect();
        }
        let mut object = Writer(self.out).open(None, *b"{}")?;
        for Entry { name, value, .. } in entries {
            object.key(name)?.0.extend(value.bytes());
        }
        object.close()
    }
}
