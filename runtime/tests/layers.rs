//! The folders of `src` are layers, in the order in which `lib.rs` declares them.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.with_extension(path.extension().unwrap_or("rs".as_ref()))],
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

/// The layers and the root's exports that this source reaches by `crate::`, outside its comments and its tests.
fn reached(source: &str) -> Vec<String> {
    let code = source
        .lines()
        .take_while(|line| *line != "mod tests {")
        .filter(|line| !line.trim_start().starts_with("//"));
    let code = code.collect::<Vec<_>>().join(" ");
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let list = path
            .strip_prefix('{')
            .and_then(|list| list.split(';').next());
        let items = list.map_or(vec![path], |list| list.split(',').collect());
        names.extend(
            items
                .into_iter()
                .filter_map(|item| words(item).next())
                .map(str::to_owned),
        );
    }
    names
}

#[test]
fn a_use_through_the_root_is_seen() {
    let source =
        "use crate::{os::sys, Simulation};\n/// [`crate::Output`]\nfn f(_: crate::lp::Shard) {}";
    assert_eq!(reached(source), ["os", "Simulation", "lp"]);
}

#[test]
fn no_layer_uses_a_later_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let lib = fs::read_to_string(root.join("lib.rs")).unwrap();
    let layers: Vec<_> = lib
        .lines()
        .filter_map(|line| {
            line.trim_start_matches("pub ")
                .strip_prefix("mod ")?
                .strip_suffix(';')
        })
        .collect();
    assert_eq!((layers.first(), layers.last()), (Some(&"os"), Some(&"cli")));
    let place = |name: &str| layers.iter().position(|layer| *layer == name);
    // The layer of an export is the last that its line names before it.
    let exported = |name: &str| {
        let mut exports = lib
            .lines()
            .filter(|line| line.starts_with("pub use crate::"));
        let line = exports.find(|line| words(line).any(|word| word == name))?;
        words(line)
            .take_while(|word| *word != name)
            .filter_map(place)
            .last()
    };
    assert_eq!(exported("Simulation"), place("run"));
    for (index, layer) in layers.iter().enumerate() {
        for file in sources(&root.join(layer))
            .into_iter()
            .filter(|file| !file.ends_with("tests.rs"))
        {
            for name in reached(&fs::read_to_string(&file).unwrap()) {
                let used = place(&name).or_else(|| exported(&name));
                assert!(used <= Some(index), "{file:?} uses `{name}`");
            }
        }
    }
}
