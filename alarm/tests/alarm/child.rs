//! Runs a test in a process of its own, where it may change what the whole process shares.

use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use crate::support::DEADLINE;

const CHILD_VARIABLE: &str = "PEEKWARP_ALARM_TEST_CHILD";

/// What a child exits with after its test, so that running no test is not a pass.
const PASSED: i32 = 42;

/// Runs the current test again in a child, which calls `test`. Its standard output is discarded.
pub fn status_of(options: &[&str], test: impl FnOnce()) -> ExitStatus {
    if env::var_os(CHILD_VARIABLE).is_some() {
        test();
        std::process::exit(PASSED);
    }
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .args(options)
        .env(CHILD_VARIABLE, "1")
        .env_remove("RUST_TEST_NOCAPTURE")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < 2 * DEADLINE {
        thread::sleep(Duration::from_millis(2));
    }
    child.kill().unwrap();
    child.wait().unwrap()
}

#[track_caller]
pub fn isolated(test: impl FnOnce()) {
    assert_eq!(status_of(&["--nocapture"], test).code(), Some(PASSED));
}

#[track_caller]
pub fn isolated_and_captured(test: impl FnOnce()) {
    assert_eq!(status_of(&[], test).code(), Some(PASSED));
}
