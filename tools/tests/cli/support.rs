//! The programs under test.

use std::path::Path;
use std::process::Command;

pub use peekwarp_test_support::process::*;
use serde_json::Value;

pub fn peekwarp(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_peekwarp"));
    command.args(arguments.split_whitespace());
    command
}

/// A program from this crate's examples, which a plain `cargo test` builds.
pub fn example(name: &str, arguments: &str) -> Command {
    let path = Path::new(env!("CARGO_BIN_EXE_peekwarp"))
        .with_file_name("examples")
        .join(name);
    let path = path.with_extension(std::env::consts::EXE_EXTENSION);
    assert!(
        path.exists(),
        "run `cargo build -p peekwarp-cli --examples` first"
    );
    let mut command = Command::new(path);
    command.args(arguments.split_whitespace());
    command
}

/// The digest of a run that must succeed.
#[track_caller]
pub fn digest(command: &mut Command) -> Value {
    run(command.arg("--json")).json()["digest"].clone()
}

/// Every shipped model's name, with settings that shrink those which are slow to set up.
pub fn shipped_models() -> Vec<String> {
    let listing = run(&mut peekwarp("models --json")).json();
    let with_size = |model: &Value| match model["name"].as_str().unwrap() {
        name @ ("portables" | "traffic" | "airport") => {
            format!("{name} --set columns=16 --set rows=16")
        }
        "ising" => "ising --set size=64".to_owned(),
        "epidemic" => "epidemic --set locations=1000".to_owned(),
        name => name.to_owned(),
    };
    let models: Vec<_> = listing["models"]
        .as_array()
        .unwrap()
        .iter()
        .map(with_size)
        .collect();
    assert!(models.len() >= 10);
    models
}

/// The fixture's endless `relay`, and the processes that run it.
#[cfg(target_os = "linux")]
pub mod relay {
    use tempfile::TempDir;

    use super::*;

    pub struct RelayFolder(TempDir);

    impl RelayFolder {
        pub fn new() -> Self {
            Self(tempfile::tempdir().unwrap())
        }

        pub fn command(&self, arguments: &str) -> Command {
            let mut command = example("fixture", "run relay --json --set pid_folder=.");
            command
                .args(arguments.split_whitespace())
                .current_dir(&self.0);
            command
        }

        pub fn folder(&self) -> &Path {
            self.0.path()
        }

        /// The process that runs `object`, once it does.
        pub fn process_of(&self, object: u32) -> u32 {
            let path = self.folder().join(object.to_string());
            wait_for("the first event", || {
                std::fs::read_to_string(&path).ok()?.parse().ok()
            })
        }
    }

    /// A negative id is a group's.
    pub fn signal(process: impl Into<i64>, name: &str) {
        let kill = Command::new("sh")
            .arg("-c")
            .arg(format!("kill -s {name} -- {}", process.into()))
            .status();
        assert!(kill.unwrap().success());
    }

    /// An orphan stays a zombie where nobody collects it.
    pub fn is_gone(process: u32) -> bool {
        let stat = std::fs::read_to_string(format!("/proc/{process}/stat"));
        !stat.is_ok_and(|stat| !stat.contains(") Z "))
    }
}
