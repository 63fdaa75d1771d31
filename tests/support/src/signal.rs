//! Lets one handler wait for another, so that a test makes its race instead of hoping for it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How long any wait in a test may take.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// A flag that crosses threads and processes: a file.
#[derive(Clone, Debug)]
pub struct Signal(PathBuf);

impl Signal {
    /// The signal `name` in a folder that the test made.
    pub fn new(folder: &Path, name: &str) -> Self {
        Self(folder.join(name))
    }

    /// Raises it for good.
    pub fn raise(&self) {
        std::fs::write(&self.0, "").expect("the test's folder is writable");
    }

    /// Returns once it is raised.
    pub fn wait(&self) {
        let Ok(()) = self.wait_with(|| Ok::<_, std::convert::Infallible>(()));
    }

    /// The same, unless what it does `meanwhile` fails.
    pub fn wait_with<E>(&self, mut meanwhile: impl FnMut() -> Result<(), E>) -> Result<(), E> {
        let started = Instant::now();
        while !self.0.exists() {
            meanwhile()?;
            assert!(
                started.elapsed() < DEADLINE,
                "{} was never raised",
                self.0.display()
            );
            std::thread::sleep(Duration::from_micros(200));
        }
        Ok(())
    }
}
