mod backends;
mod basic;
mod ciw;
mod formulas;
mod rules;
mod tables;

use std::path::{Path, PathBuf};

use peekwarp::{Backend, Simulation};
use peekwarp_models::Queueing;
use serde_json::Value;
use tempfile::TempDir;

/// A model whose tables are in a temporary folder.
struct Scenario {
    model: Queueing,
    folder: TempDir,
}

impl Scenario {
    fn new(stations: impl AsRef<[u8]>) -> Self {
        let mut scenario = Self {
            model: Queueing::default(),
            folder: tempfile::tempdir().unwrap(),
        };
        scenario.model.stations = scenario.write("stations.csv", stations);
        scenario
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> Option<PathBuf> {
        let file = self.folder.path().join(name);
        std::fs::write(&file, bytes).unwrap();
        Some(file)
    }

    fn routes(mut self, table: impl AsRef<[u8]>) -> Self {
        self.model.routes = self.write("routes.csv", table);
        self
    }

    fn classes(mut self, table: impl AsRef<[u8]>) -> Self {
        self.model.classes = self.write("classes.csv", table);
        self
    }

    fn schedule(mut self, table: impl AsRef<[u8]>) -> Self {
        self.model.schedule = self.write("schedule.csv", table);
        self
    }

    fn with(mut self, change: impl FnOnce(&mut Queueing)) -> Self {
        change(&mut self.model);
        self
    }

    fn cell(self, key: &str, value: &str) -> Self {
        self.with(|model| _ = model.cells.insert(key.to_owned(), value.to_owned()))
    }

    fn simulation(&self, end: f64) -> Simulation<Queueing> {
        Simulation::new(self.model.clone())
            .backend(Backend::Sequential)
            .end(end)
    }

    #[track_caller]
    fn results(&self, end: f64) -> Value {
        self.simulation(end).run().unwrap().results().clone()
    }

    #[track_caller]
    fn assert_fails(&self, words: &[&str]) {
        let why = self.simulation(100.0).run().unwrap_err().to_string();
        assert!(words.iter().all(|word| why.contains(word)), "{why}");
    }
}

/// With the four tables in a folder, which is relative to the crate.
fn stored(folder: &str) -> Queueing {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let table = |name| Some(folder.join(name).with_extension("csv"));
    Queueing {
        stations: table("stations"),
        routes: table("routes"),
        classes: table("classes"),
        schedule: table("schedule"),
        ..Queueing::default()
    }
}
