//! A place in the given values, beside the same place in the defaults.

mod access;
mod typed;

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt::Display;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::{DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

use self::access::{Entries, Items};
use super::mistake::Mistake;
use super::node::{Kind, Node, Origin, item_number};
use super::{MOST_DEPTH, text, too_deep};
use crate::cli::error::unknown;

pub type Result<T, E = Mistake> = std::result::Result<T, E>;

/// A name that was handed over with no way to know whether the model has it.
pub struct Unchecked {
    pub parents: Vec<String>,
    pub name: String,
    pub origin: Origin,
}

#[derive(Clone)]
pub struct Reader<'a> {
    pub node: &'a Node,
    pub default: Option<&'a Node>,
    path: Vec<String>,
    /// Whether serde holds this value back to read it later, and so does not tell its type.
    pub is_blind: bool,
    unchecked: &'a RefCell<Vec<Unchecked>>,
}

impl<'a> Reader<'a> {
    pub fn new(
        node: &'a Node,
        default: Option<&'a Node>,
        unchecked: &'a RefCell<Vec<Unchecked>>,
    ) -> Self {
        Self {
            node,
            default,
            path: Vec::new(),
            is_blind: false,
            unchecked,
        }
    }

    pub fn named(mut self, name: &str) -> Self {
        self.path.push(name.to_owned());
        self
    }

    pub fn read<T: DeserializeOwned>(self) -> Result<T, String> {
        self.feed(PhantomData)
            .map_err(|mistake| mistake.to_string())
    }

    /// Deserializes, and gives any mistake its place.
    pub fn feed<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Result<S::Value> {
        self.placing(|reader| seed.deserialize(reader))
    }

    pub fn placing<T>(&self, read: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        // A recursive type can make lists of one item out of a bare word for ever.
        if self.path.len() > 2 * MOST_DEPTH {
            return Err(Mistake::Placed(self.node.origin.blame(too_deep())));
        }
        read(self.clone()).map_err(|mistake| self.place(mistake))
    }

    fn place(&self, mistake: Mistake) -> Mistake {
        let origin = &self.node.origin;
        Mistake::Placed(match mistake {
            Mistake::Placed(message) => message,
            Mistake::Bare(why) if self.path.is_empty() => origin.blame(why),
            Mistake::Bare(why) => origin.blame(format_args!("`{}`: {why}", self.path.join("."))),
        })
    }

    pub fn child<'b>(&self, name: &str, node: &'b Node, default: Option<&'b Node>) -> Reader<'b>
    where
        'a: 'b,
    {
        Reader {
            node,
            default,
            ..self.clone()
        }
        .named(name)
    }

    pub fn wrong(&self, expected: impl Display) -> Mistake {
        // Only a variant that was named with no value has an empty patch for its node.
        if self.node.kind == Kind::Patch(Vec::new()) && self.node.origin != Origin::Default {
            let expected = expected.to_string();
            let sample = match expected.as_str() {
                "a list" => "A,B",
                "text" => "TEXT",
                number if number.contains("number") => "NUMBER",
                _ => "VALUE",
            };
            return format!(
                "this variant needs a value, which is {expected}: set `{}={sample}`",
                self.path.join(".")
            )
            .into();
        }
        format!("expected {expected}, found {}", self.node.kind).into()
    }

    /// The text of what may be a number or a truth value.
    pub fn word(&self) -> &'a str {
        match &self.node.kind {
            Kind::Word(text) | Kind::Untyped(text) | Kind::String(text) => text.trim(),
            _ => "",
        }
    }

    pub fn integer<T: FromStr + Display>(&self, least: T, most: T) -> Result<T> {
        let number = text::whole(self.word()).and_then(|digits| digits.parse().ok());
        number.ok_or_else(|| self.wrong(format_args!("a whole number from {least} to {most}")))
    }

    pub fn float<T: FromStr>(&self) -> Result<T> {
        let number = self.word().replace('_', "").parse().ok();
        let number = number.or_else(|| text::whole(self.word())?.parse().ok());
        number.ok_or_else(|| self.wrong("a number"))
    }

    /// The node, with brackets in its text read.
    pub fn opened(&self) -> Result<Cow<'a, Kind>> {
        let group = match &self.node.kind {
            Kind::Untyped(text) => text::group(text, &self.node.origin)?,
            _ => None,
        };
        Ok(group.map_or(Cow::Borrowed(&self.node.kind), Cow::Owned))
    }

    pub fn default_of(&self, name: &str) -> Option<&'a Node> {
        let mut defaults = self.default?.entries().iter();
        defaults.find(|(key, _)| key == name).map(|(_, node)| node)
    }

    /// The given entries, and then the defaults of the others if they are wanted.
    pub fn entries<'b>(&self, given: &'b [(String, Node)], with_defaults: bool) -> Entries<'b>
    where
        'a: 'b,
    {
        let set = given
            .iter()
            .map(|(name, node)| (name, self.child(name, node, self.default_of(name))));
        let defaults = self
            .default
            .filter(|_| with_defaults)
            .map_or(&[][..], Node::entries)
            .iter();
        let unset = defaults.filter(|(name, _)| given.iter().all(|(key, _)| key != name));
        let unset = unset.map(|(name, node)| (name, self.child(name, node, None)));
        Entries::new(
            set.chain(unset)
                .map(|(name, reader)| (name.as_str(), reader))
                .collect(),
        )
    }

    /// Entries for a visitor that does not say which names it knows.
    pub fn blind_entries<'b>(&self, given: &'b [(String, Node)], with_defaults: bool) -> Entries<'b>
    where
        'a: 'b,
    {
        let set = given
            .iter()
            .filter(|(_, node)| node.origin != Origin::Default);
        self.unchecked
            .borrow_mut()
            .extend(set.map(|(name, node)| Unchecked {
                parents: self.path.clone(),
                name: name.clone(),
                origin: node.origin.clone(),
            }));
        Self {
            is_blind: true,
            ..self.clone()
        }
        .entries(given, with_defaults)
    }

    pub fn check_fields(&self, given: &[(String, Node)], fields: &[&str]) -> Result<()> {
        let is_unknown = |(name, node): &&(String, Node)| {
            node.origin != Origin::Default && !fields.contains(&name.as_str())
        };
        let Some((name, node)) = given.iter().find(is_unknown) else {
            return Ok(());
        };
        let message = match name.as_str() {
            "end" | "seed" if self.path.is_empty() => format!(
                "`{name}` is not a parameter: use --{name}, or put it above `[parameters]` in a scenario"
            ),
            _ => unknown("parameter", name, fields),
        };
        Err(Mistake::Placed(node.origin.blame(
            match self.path.is_empty() {
                true => message,
                false => format!("`{}`: {message}", self.path.join(".")),
            },
        )))
    }

    pub fn visit_items<'de, V: Visitor<'de>>(
        &self,
        length: Option<usize>,
        visitor: V,
    ) -> Result<V::Value> {
        let mut kind = self.opened()?;
        if let Kind::Untyped(text) = &*kind {
            kind = Cow::Owned(text::list(text, &self.node.origin)?);
        }
        let items = self.items(&kind)?;
        match length {
            Some(length) if length != items.len() => {
                Err(format!("expected {length} items, found {}", items.len()).into())
            }
            _ => visitor.visit_seq(Items(items.into_iter())),
        }
    }

    fn items<'b>(&self, kind: &'b Kind) -> Result<Vec<Reader<'b>>>
    where
        'a: 'b,
    {
        let whole = |items: &'b [Node]| -> Vec<_> {
            let numbered = items.iter().enumerate();
            numbered
                .map(|(place, node)| self.child(&place.to_string(), node, None))
                .collect()
        };
        match (kind, self.default.map(|default| &default.kind)) {
            (Kind::List(items), _) => Ok(whole(items)),
            (Kind::Patch(changes), Some(Kind::List(defaults))) => {
                let mut items = whole(defaults);
                for (name, node) in changes {
                    let place = item_number(name, defaults.len())?;
                    items[place] = self.child(name, node, Some(&defaults[place]));
                }
                Ok(items)
            }
            _ => Err(self.wrong("a list")),
        }
    }

    /// Guesses the type from the text, with the default as a hint.
    pub fn visit_guess<'de, V: Visitor<'de>>(&self, visitor: V) -> Result<V::Value> {
        let word = self.word();
        let is_number = |text: &str| ["inf", "-inf", "NaN"].contains(&text);
        let hint = self
            .default
            .filter(|_| self.is_blind)
            .map(|default| &default.kind);
        match (&self.node.kind, hint) {
            (Kind::Untyped(text), _) if self.node.origin == Origin::Default && !is_number(text) => {
                return visitor.visit_str(text);
            }
            (Kind::Untyped(text), Some(Kind::Untyped(default))) if !is_number(default) => {
                return visitor.visit_str(text);
            }
            (_, Some(Kind::Word(default))) if default.parse::<bool>().is_ok() => {
                return self.clone().deserialize_bool(visitor);
            }
            _ => {}
        }
        let wants_whole =
            matches!(hint, Some(Kind::Word(default)) if !default.contains(['.', 'e']));
        let whole = text::whole(word).filter(|_| wants_whole || !word.contains('.'));
        let whole = whole.unwrap_or_default();
        match (whole.parse(), whole.parse(), self.float(), word.parse()) {
            (Ok(number), ..) => visitor.visit_u64(number),
            (_, Ok(number), ..) => visitor.visit_i64(number),
            (_, _, Ok(number), _) => visitor.visit_f64(number),
            (.., Ok(truth)) => visitor.visit_bool(truth),
            _ if matches!(hint, Some(Kind::Word(_))) && word != "none" => {
                Err(self.wrong("a number"))
            }
            _ if hint.is_some() && word == "none" => visitor.visit_unit(),
            _ => visitor.visit_str(word),
        }
    }
}
