//! Gathers the dotted keys that name no parameter in the map that a model keeps for them.

use super::{Kind, Node};
use crate::Parameter;

/// `given`, with `Nurse.servers` as an entry of that map.
pub fn gather(given: &Node, parameters: &[Parameter], defaults: &Node) -> Node {
    let Some(map) = parameters
        .iter()
        .find(|parameter| parameter.takes_other_keys)
    else {
        return given.clone();
    };
    let is_parameter = |name: &str| {
        parameters.iter().any(|known| known.name == name)
            || defaults.entries().iter().any(|(known, _)| known == name)
    };
    let (mut kept, mut entries) = (Vec::new(), Vec::new());
    for (name, node) in given.entries() {
        let is_dotted = name.contains('.') || !node.entries().is_empty();
        match &node.kind {
            Kind::Table(own) | Kind::Patch(own) if name == map.name => {
                own.iter()
                    .for_each(|(key, node)| flatten(key.clone(), node, &mut entries));
            }
            _ if is_dotted && !is_parameter(name) => flatten(name.clone(), node, &mut entries),
            _ => kept.push((name.clone(), node.clone())),
        }
    }
    if let Some((_, last)) = entries.last() {
        let origin = last.origin.clone();
        kept.push((
            map.name.to_owned(),
            Node {
                kind: Kind::Table(entries),
                origin,
            },
        ));
    }
    let kind = match given.kind {
        Kind::Table(_) => Kind::Table(kept),
        _ => Kind::Patch(kept),
    };
    Node {
        kind,
        origin: given.origin.clone(),
    }
}

fn flatten(key: String, node: &Node, entries: &mut Vec<(String, Node)>) {
    let kind = match &node.kind {
        Kind::Table(inner) | Kind::Patch(inner) => {
            return inner
                .iter()
                .for_each(|(name, node)| flatten(format!("{key}.{name}"), node, entries));
        }
        Kind::Word(text) => Kind::String(text.clone()),
        other => other.clone(),
    };
    entries.retain(|(earlier, _)| *earlier != key);
    entries.push((
        key,
        Node {
            kind,
            origin: node.origin.clone(),
        },
    ));
}
