//! The file of the program that is running, even if it has been rebuilt or deleted since.

use std::io;
use std::path::PathBuf;

/// Its own path while that holds the same file, since processes are named after it.
pub fn path() -> io::Result<PathBuf> {
    let path = std::env::current_exe()?;
    #[cfg(target_os = "linux")]
    {
        use std::os::unix::fs::MetadataExt;

        let running = PathBuf::from(format!("/proc/{}/exe", std::process::id()));
        let identity = |path: &PathBuf| path.metadata().map(|file| (file.dev(), file.ino())).ok();
        if identity(&running).is_some_and(|running| identity(&path) != Some(running)) {
            return Ok(running);
        }
    }
    Ok(path)
}
