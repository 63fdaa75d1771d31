//! Starts programs, and waits for them with a deadline.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

const DEADLINE: Duration = Duration::from_secs(90);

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

/// Polls until `ready` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut ready: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = ready() {
            return value;
        }
        assert!(started.elapsed() < DEADLINE, "still waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A process, which is killed if the test fails.
pub struct Running {
    pub child: Child,
    folder: TempDir,
}

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn start(command: &mut Command) -> Running {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| File::create(folder.path().join(name)).unwrap();
    let child = command
        .stdin(Stdio::null())
        .stdout(file("out"))
        .stderr(file("err"))
        .spawn();
    Running {
        child: child.unwrap(),
        folder,
    }
}

#[track_caller]
pub fn run(command: &mut Command) -> Finished {
    start(command).finish()
}

impl Running {
    pub fn stderr(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("err")).unwrap()
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let status = wait_for("the process to end", || self.child.try_wait().unwrap());
        let stdout = std::fs::read_to_string(self.folder.path().join("out")).unwrap();
        Finished {
            status: status.code(),
            stdout,
            stderr: self.stderr(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Finished {
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.status, Some(0), "{self:?}");
        self.stdout
    }

    /// Standard output, which must be exactly one value.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    /// Asserts this status, no result, and one error message with all these words.
    #[track_caller]
    pub fn fails(&self, status: i32, words: &[&str]) {
        assert_eq!((self.status, &*self.stdout), (Some(status), ""), "{self:?}");
        let errors = self
            .stderr
            .lines()
            .filter(|line| line.starts_with("error: "));
        assert_eq!(errors.count(), 1, "{self:?}");
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in {self:?}");
        }
    }
}

/// The digest of a run that must succeed.
#[track_caller]
pub fn digest(command: &mut Command) -> Value {
    run(command.arg("--json")).json()["digest"].clone()
}

/// The fixture's endless `relay`, and the processes that run it.
#[cfg(target_os = "linux")]
pub mod relay {
    use super::*;

    pub struct Marks(TempDir);

    impl Marks {
        pub fn new() -> Self {
            Self(tempfile::tempdir().unwrap())
        }

        pub fn command(&self, arguments: &str) -> Command {
            let mut command = example("fixture", "run relay --json --set marks=.");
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
