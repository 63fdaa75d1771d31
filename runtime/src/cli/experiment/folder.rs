//! An experiment's temporary folder. It has the copies of the input files, and a lock that is held for as long
//! as the experiment's process lives.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::os::copies;

const FOLDER: &str = "PEEKWARP_EXPERIMENT";
/// The experiment's process, told only to its own children.
pub const PARENT: &str = "PEEKWARP_EXPERIMENT_PROCESS";
const LOCK: &str = "lock";

pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// From now on this process reads the copies too.
    pub fn make() -> io::Result<Self> {
        let name = getrandom::u64().map_err(|why| io::Error::other(why.to_string()))?;
        let path = std::path::absolute(std::env::temp_dir().join(format!("peekwarp-{name:016x}")))?;
        let builder = &mut fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        builder.create(&path)?;
        let lock = File::create(path.join(LOCK)).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.inspect_err(|_| _ = fs::remove_dir_all(&path))?;
        copies::keep_in(path.clone());
        Ok(Self { path, _lock })
    }

    pub fn hand_to(&self, run: &mut Command, is_child: bool) {
        run.env(FOLDER, &self.path);
        if is_child {
            run.env(PARENT, std::process::id().to_string());
        }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

/// If this process is a run of an experiment, has it read that one's inputs, and end when that ends.
pub fn join() {
    let Some(path) = std::env::var_os(FOLDER).map(PathBuf::from) else {
        return;
    };
    // A launcher may have started it on another host, which has no such folder.
    if let Ok(lock) = File::open(path.join(LOCK)) {
        copies::keep_in(path.clone());
        let watch = move || lock.lock_shared().map(|()| leave(&path));
        let _ = std::thread::Builder::new()
            .name("experiment".to_owned())
            .spawn(watch);
    } else if is_orphan() {
        leave(&path);
    }
}

#[cfg(unix)]
fn is_orphan() -> bool {
    let parent = std::os::unix::process::parent_id().to_string();
    std::env::var(PARENT).is_ok_and(|experiment| experiment != parent)
}

#[cfg(not(unix))]
fn is_orphan() -> bool {
    false
}

fn leave(folder: &Path) {
    let _ = fs::remove_dir_all(folder);
    #[cfg(unix)]
    crate::cli::exit::now(1);
    #[cfg(not(unix))]
    std::process::exit(1);
}
