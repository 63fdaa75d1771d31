//! Applies a `--set` to what has been set so far.

use super::node::{Kind, Node, Origin, item_number};
use super::{MOST_DEPTH, text, too_deep};

impl Node {
    /// Takes in one `KEY=VALUE`, whose key is a dotted path. It wins over what came before.
    pub fn set(&mut self, setting: &str) -> Result<(), String> {
        let origin = Origin::Set(setting.into());
        let (path, value) = setting
            .split_once('=')
            .ok_or_else(|| origin.blame("expected KEY=VALUE"))?;
        if path.split('.').count() > MOST_DEPTH {
            return Err(origin.blame(too_deep()));
        }
        let mut node = self;
        for step in path.split('.') {
            node = node
                .step(step.trim(), &origin)
                .map_err(|why| origin.blame(why))?;
        }
        *node = Self {
            kind: text::value(value),
            origin,
        };
        Ok(())
    }

    fn step(&mut self, name: &str, origin: &Origin) -> Result<&mut Self, String> {
        let patch = || Self {
            kind: Kind::Patch(Vec::new()),
            origin: origin.clone(),
        };
        if let Kind::Untyped(text) = &self.kind {
            self.kind = text::group(text, &self.origin)?.unwrap_or(Kind::Nothing);
        }
        if !matches!(self.kind, Kind::List(_) | Kind::Table(_) | Kind::Patch(_)) {
            *self = patch();
        }
        match &mut self.kind {
            Kind::List(items) => {
                let place = item_number(name, items.len())?;
                Ok(&mut items[place])
            }
            Kind::Table(entries) | Kind::Patch(entries) => {
                // The latest goes last, so that it chooses an enum's variant.
                let earlier = entries.iter().position(|(key, _)| key == name);
                let entry = earlier
                    .map_or_else(|| (name.to_owned(), patch()), |place| entries.remove(place));
                Ok(&mut entries.push_mut(entry).1)
            }
            _ => unreachable!("it has just been made a patch"),
        }
    }
}
