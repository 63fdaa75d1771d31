//! Fills a model's struct of parameters from what the user has set.

use std::fmt;
use std::ops::Range;

use peekwarp::{Error, Parameter, Result};
use serde::de::{self, MapAccess, Visitor};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::aligned::Aligned;
use crate::arguments::Text;
use crate::definition::definition;
use crate::field::{Field, Type, Value};

pub struct Schema {
    size: usize,
    names: Vec<&'static str>,
    members: Vec<Member>,
}

struct Member {
    description: Parameter,
    kind: Type,
    place: Range<usize>,
    default: &'static str,
}

impl Member {
    fn new(name: &str, field: &Field, struct_size: usize) -> Result<Self> {
        // Serde and `Parameter` want them to be static.
        let keep = |text: &str| &*text.to_owned().leak();
        let optional = |text: Text, what| Ok::<_, Error>(keep(text.optional(what)?.unwrap_or("")));
        let (kind, default) = (Type::of(field)?, field.default_value.get("its default")?);
        (kind.parse(default))
            .map_err(|error| error.context(format_args!("its default {default:?}")))?;
        let place = field.offset..field.offset.saturating_add(field.size as usize);
        if place.end > struct_size {
            return Err(Error::new(format_args!(
                "it ends at byte {}, and `parameters_size` is {struct_size}",
                place.end
            )));
        }
        let unit = optional(field.unit, "its unit")?;
        Ok(Self {
            description: Parameter::new(keep(name), unit, optional(field.about, "its meaning")?),
            kind,
            place,
            default: keep(default),
        })
    }
}

impl Schema {
    pub fn new(fields: &[Field], size: usize) -> Result<Self> {
        let (mut names, mut members) = (Vec::new(), Vec::new());
        for field in fields {
            let name = field.name.get("a parameter's name")?;
            let member = match names.contains(&name) {
                true => Err(Error::new("it is listed twice")),
                false => Member::new(name, field, size),
            };
            let member =
                member.map_err(|error| error.context(format_args!("the parameter `{name}`")))?;
            names.push(member.description.name);
            members.push(member);
        }
        Ok(Self {
            size,
            names,
            members,
        })
    }

    pub fn descriptions(&self) -> Vec<Parameter> {
        let members = self.members.iter();
        members.map(|member| member.description).collect()
    }

    pub fn defaults(&self) -> Values {
        let parse = |member: &Member| member.kind.parse(member.default).expect("it was checked");
        Values(self.members.iter().map(parse).collect())
    }
}

/// One for each member of the schema.
pub struct Values(Vec<Value>);

impl Values {
    /// The struct points into these values.
    pub fn to_struct(&self) -> Aligned {
        let schema = &definition().schema;
        let mut bytes = Aligned::zeros(schema.size);
        for (member, value) in schema.members.iter().zip(&self.0) {
            value.write(&mut bytes[member.place.clone()]);
        }
        bytes
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut fields = to.serialize_struct("Parameters", self.0.len())?;
        for (name, value) in definition().schema.names.iter().zip(&self.0) {
            fields.serialize_field(name, value)?;
        }
        fields.end()
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let schema = &definition().schema;
        from.deserialize_struct("Parameters", &schema.names, schema)
    }
}

impl<'de> Visitor<'de> for &'static Schema {
    type Value = Values;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("the model's parameters")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut given: A) -> Result<Values, A::Error> {
        let mut values = self.defaults();
        while let Some(name) = given.next_key::<String>()? {
            let index = self.names.iter().position(|known| *known == name);
            let index = index.ok_or_else(|| de::Error::unknown_field(&name, &self.names))?;
            values.0[index] = given.next_value_seed(self.members[index].kind)?;
        }
        Ok(values)
    }
}
