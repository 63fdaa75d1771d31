//! Starts programs, and waits for them with a deadline.
#![allow(missing_docs, reason = "the names say it all")]

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

const DEADLINE: Duration = Duration::from_secs(90);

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

/// One of this process's sizes, by its name in `/proc`.
pub fn own_mebibytes(name: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let size = |line: &str| {
        line.strip_prefix(name)?
            .split_whitespace()
            .nth(1)?
            .parse::<u64>()
            .ok()
    };
    status.lines().find_map(size).expect(name) >> 10
}

/// Standard error, without the warning that depends on how many cores this machine has.
pub fn complaints(stderr: &str) -> String {
    stderr
        .split_inclusive('\n')
        .filter(|line| !line.contains(" workers share "))
        .collect()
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
        // Jobs of Open MPI 4 otherwise share a folder, which one that ends removes under one that starts.
        .env("OMPI_MCA_orte_tmpdir_base", folder.path())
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
