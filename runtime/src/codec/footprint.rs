//! The least memory that a value takes, as far as serde shows it.
//!
//! Its encoded length would not do: a small integer takes one byte there, whatever its type.

use serde::ser::{self, Serialize, Serializer};

/// Padding, pointers and spare capacity are not counted.
pub fn least_bytes<T: Serialize>(value: &T) -> u64 {
    let mut sum = Sum(0);
    // A value that cannot be serialized is reported by whoever sends it.
    let _ = value.serialize(&mut sum);
    sum.0.max(size_of::<T>() as u64)
}

struct Sum(u64);

type Done = Result<(), postcard::Error>;

impl Sum {
    #[inline]
    fn add(&mut self, bytes: usize) -> Done {
        self.0 += bytes as u64;
        Ok(())
    }
}

macro_rules! leaves {
    ($($method:ident($type:ty)),*) => {$(
        #[inline]
        fn $method(self, _: $type) -> Done {
            self.add(size_of::<$type>())
        }
    )*};
}

macro_rules! openings {
    ($($method:ident($($type:ty),*)),*) => {$(
        #[inline]
        fn $method(self, $(_: $type),*) -> Result<Self, postcard::Error> {
            Ok(self)
        }
    )*};
}

impl Serializer for &mut Sum {
    type Ok = ();
    type Error = postcard::Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    leaves! {
        serialize_bool(bool), serialize_char(char), serialize_f32(f32), serialize_f64(f64),
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64), serialize_i128(i128),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64), serialize_u128(u128)
    }

    openings! {
        serialize_seq(Option<usize>),
        serialize_map(Option<usize>),
        serialize_tuple(usize),
        serialize_struct(&'static str, usize),
        serialize_tuple_struct(&'static str, usize),
        serialize_tuple_variant(&'static str, u32, &'static str, usize),
        serialize_struct_variant(&'static str, u32, &'static str, usize)
    }

    fn serialize_str(self, text: &str) -> Done {
        self.add(text.len())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Done {
        self.add(bytes.len())
    }

    fn serialize_none(self) -> Done {
        self.add(1)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Done {
        Ok(())
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        Ok(())
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, _: &'static str) -> Done {
        self.add(1)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        value: &T,
    ) -> Done {
        value.serialize(self)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! compounds {
    ($($trait:ident { $($method:ident($($name:ty)?)),* })*) => {$(
        impl ser::$trait for &mut Sum {
            type Ok = ();
            type Error = postcard::Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? value: &T) -> Done {
                value.serialize(&mut **self)
            })*

            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeStruct { serialize_field(&'static str) }
    SerializeStructVariant { serialize_field(&'static str) }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_number_counts_with_the_size_of_its_type() {
        assert_eq!(least_bytes(&vec![0_u32; 1000]), 4000);
        let map = BTreeMap::from([(1_u64, Some("x".repeat(100)))]);
        assert_eq!(least_bytes(&map), 108);
        assert_eq!(least_bytes(&None::<[u8; 31]>), 32);
    }
}
