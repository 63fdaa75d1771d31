//! The members of C structs, which parameters and records are made of.
#![allow(unsafe_code)]

use std::ffi::{CString, c_void};

use peekwarp::toolkit::Distribution;
use peekwarp::{Error, Result};
use serde::de::{DeserializeSeed, Error as _};
use serde::ser::{Error as _, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::arguments::{Text, null};

const MOST_FIELDS: usize = 1024;

const PW_BOOL: u32 = 1;
const PW_SIGNED: u32 = 2;
const PW_UNSIGNED: u32 = 3;
const PW_REAL: u32 = 4;
const PW_TEXT: u32 = 5;
const PW_DISTRIBUTION: u32 = 6;

#[repr(C)]
pub struct Field<'a> {
    pub name: Text<'a>,
    pub offset: usize,
    pub size: u32,
    pub r#type: u32,
    pub default_value: Text<'a>,
    pub unit: Text<'a>,
    pub about: Text<'a>,
}

/// # Safety
/// `first` is null, or begins a list that ends in `PW_END` and lasts for `'a`.
pub unsafe fn list<'a>(first: *const Field<'a>) -> Result<&'a [Field<'a>]> {
    if first.is_null() {
        return Err(null("the list of fields"));
    }
    // SAFETY: none is read after the end.
    let count = (0..=MOST_FIELDS).find(|&index| unsafe { (*first.add(index)).name }.is_null());
    let count = count.ok_or_else(|| {
        Error::new(format_args!(
            "no PW_END follows the first {MOST_FIELDS} fields"
        ))
    })?;
    // SAFETY: so many come before the end.
    Ok(unsafe { std::slice::from_raw_parts(first, count) })
}

macro_rules! types {
    ($($number:ident($type:ty) is $kind:ident),*) => {
        #[derive(Clone, Copy)]
        pub enum Type {
            $($number,)*
            Bool,
            Text,
            Distribution,
        }

        #[derive(Serialize)]
        #[serde(untagged)]
        pub enum Value {
            $($number($type),)*
            Bool(bool),
            #[serde(serialize_with = "serialize_text")]
            Text(CString),
            Distribution(Distribution),
        }

        impl Type {
            pub fn of(field: &Field) -> Result<Self> {
                const POINTER: usize = size_of::<*const c_void>();
                Ok(match (field.r#type, field.size as usize) {
                    $(($kind, size) if size == size_of::<$type>() => Self::$number,)*
                    (PW_BOOL, 1) => Self::Bool,
                    (PW_TEXT, POINTER) => Self::Text,
                    (PW_DISTRIBUTION, POINTER) => Self::Distribution,
                    (kind, size) => {
                        return Err(Error::new(format_args!("no type {kind} has {size} bytes")));
                    }
                })
            }

            pub fn parse(self, text: &str) -> Result<Value> {
                Ok(match self {
                    $(Self::$number => Value::$number(text.parse()?),)*
                    Self::Bool => Value::Bool(text.parse()?),
                    Self::Text => Value::Text(CString::new(text)?),
                    Self::Distribution => Value::Distribution(text.parse()?),
                })
            }

            /// Adds the value at `member` to a record. A null pointer is `null` there.
            ///
            /// # Safety
            /// `member` has this type.
            unsafe fn add<M: SerializeMap>(self, member: *const c_void, to: &mut M) -> Result<(), M::Error> {
                // SAFETY: by the caller's promise. The struct may be packed.
                unsafe {
                    match self {
                        $(Self::$number => to.serialize_value(&member.cast::<$type>().read_unaligned()),)*
                        Self::Bool => to.serialize_value(&(member.cast::<u8>().read() != 0)),
                        Self::Text => {
                            let text = member.cast::<Text>().read_unaligned().bytes();
                            to.serialize_value(&text.map(String::from_utf8_lossy))
                        }
                        Self::Distribution => {
                            to.serialize_value(&member.cast::<Option<&Distribution>>().read_unaligned())
                        }
                    }
                }
            }
        }

        impl<'de> DeserializeSeed<'de> for Type {
            type Value = Value;

            fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
                match self {
                    $(Self::$number => Deserialize::deserialize(from).map(Value::$number),)*
                    Self::Bool => Deserialize::deserialize(from).map(Value::Bool),
                    Self::Text => self.parse(&String::deserialize(from)?).map_err(D::Error::custom),
                    Self::Distribution => Deserialize::deserialize(from).map(Value::Distribution),
                }
            }
        }

        impl Value {
            /// A text or a distribution is written as its address, so it must then stay where it is.
            pub fn write(&self, member: &mut [u8]) {
                let address = |pointer: *const c_void| pointer.expose_provenance().to_ne_bytes();
                match self {
                    $(Self::$number(number) => member.copy_from_slice(&number.to_ne_bytes()),)*
                    Self::Bool(truth) => member[0] = u8::from(*truth),
                    Self::Text(text) => member.copy_from_slice(&address(text.as_ptr().cast())),
                    Self::Distribution(own) => member.copy_from_slice(&address(std::ptr::from_ref(own).cast())),
                }
            }
        }
    };
}

types! {
    I8(i8) is PW_SIGNED, I16(i16) is PW_SIGNED, I32(i32) is PW_SIGNED, I64(i64) is PW_SIGNED,
    U8(u8) is PW_UNSIGNED, U16(u16) is PW_UNSIGNED, U32(u32) is PW_UNSIGNED, U64(u64) is PW_UNSIGNED,
    F32(f32) is PW_REAL, F64(f64) is PW_REAL
}

fn serialize_text<S: Serializer>(text: &CString, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&text.to_string_lossy())
}

/// It is read only if the run has output.
pub struct Record<'a> {
    fields: &'a [Field<'a>],
    start: *const c_void,
}

impl<'a> Record<'a> {
    /// # Safety
    /// As for [`list`], and `start` is null or a struct with those fields that lasts for `'a`.
    pub unsafe fn new(fields: *const Field<'a>, start: *const c_void) -> Result<Self> {
        // SAFETY: by the caller's promise.
        let fields = unsafe { list(fields) }?;
        match start.is_null() {
            true => Err(null("the record")),
            false => Ok(Self { fields, start }),
        }
    }
}

impl Serialize for Record<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        // With no length, it keeps its order.
        let mut map = to.serialize_map(None)?;
        for field in self.fields {
            let name = (field.name.get("a field's name")).map_err(S::Error::custom)?;
            let kind = Type::of(field).map_err(|error| S::Error::custom(error.context(name)))?;
            map.serialize_key(name)?;
            // SAFETY: by the promise in `new`.
            unsafe { kind.add(self.start.byte_add(field.offset), &mut map) }?;
        }
        map.end()
    }
}
