//! Which folder has the files that a run's model reads.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Site;
use crate::os::paths::{is_same, resolved};

impl Site {
    /// Where the model's files are now. A wrong choice is caught by their checksum.
    pub fn find_inputs(&self) -> PathBuf {
        let before = resolved(&self.manifest.directory);
        // With an older format, only the original's snapshots show that these are a copy.
        let may_have_moved = match self.manifest.store {
            Some(_) => !self.is_unmoved(),
            None => !before.is_dir() || !self.twins_near(&before).is_empty(),
        };
        if !may_have_moved {
            return before;
        }
        let mut places = self.counterparts(&before);
        places.retain(|place| place.is_dir());
        let mut named = Vec::new();
        add_paths(&self.manifest.identity.parameters, &mut named);
        // The files that the parameters name, where they are anywhere.
        named.retain(|name| {
            let mut folders = places.iter().chain([&before]);
            folders.any(|folder| folder.join(name).is_file())
        });
        let has_inputs = |place: &PathBuf| match named.is_empty() {
            false => named.iter().all(|name| place.join(name).is_file()),
            true => !is_same(place, &self.store) && self.resembles(place, &before),
        };
        places.into_iter().find(has_inputs).unwrap_or(before)
    }

    /// Whether `place` may be what was at `before`: that is gone, or they share a name besides the snapshots'.
    fn resembles(&self, place: &Path, before: &Path) -> bool {
        let Ok(entries) = fs::read_dir(before) else {
            return true;
        };
        let mut namesakes = entries.flatten().map(|entry| place.join(entry.file_name()));
        namesakes.any(|path| path.exists() && !self.store.starts_with(path))
    }
}

/// Adds each text among the parameters that could be a relative path, also from within a distribution.
fn add_paths<'a>(parameters: &'a Value, paths: &mut Vec<&'a Path>) {
    match parameters {
        Value::String(text) => {
            let words = text.split(['(', ')', ',', '"']).map(str::trim);
            let all = words.chain([text.as_str()]).map(Path::new);
            paths.extend(all.filter(|path| path.is_relative()));
        }
        Value::Array(items) => items.iter().for_each(|item| add_paths(item, paths)),
        Value::Object(fields) => fields.values().for_each(|field| add_paths(field, paths)),
        _ => {}
    }
}
