//! Input files as they were when an experiment first read them, so that all its runs read the same.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use xxhash_rust::xxh3::xxh3_128;

/// The largest input file.
pub const FILE_LIMIT: u64 = 1 << 30;

static FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// From now on, [`open`] gives the copies in this folder, and adds those that it lacks.
#[cfg(feature = "cli")]
pub fn keep_in(folder: PathBuf) {
    let _ = FOLDER.set(folder);
}

pub fn open(path: &Path) -> io::Result<File> {
    let Some(folder) = FOLDER.get().filter(|folder| folder.is_dir()) else {
        return File::open(path);
    };
    let name = xxh3_128(std::path::absolute(path)?.as_os_str().as_encoded_bytes());
    let copy = folder.join(format!("{name:032x}"));
    if !copy.exists() {
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() || metadata.len() > FILE_LIMIT {
            return Ok(file);
        }
        add(&mut file, &copy).map_err(|why| {
            let folder = folder.display();
            io::Error::other(format!("it cannot be copied to {folder} for the other runs ({why}); TMPDIR names another place"))
        })?;
    }
    File::open(copy)
}

/// Of two runs that copy a file at once, both read the first one's copy.
fn add(file: &mut File, copy: &Path) -> io::Result<()> {
    let draft = copy.with_extension(std::process::id().to_string());
    let added = File::create(&draft)
        .and_then(|mut draft| io::copy(file, &mut draft))
        .and_then(|_| match fs::hard_link(&draft, copy) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            // Some file systems have no links.
            Err(_) => fs::rename(&draft, copy),
            linked => linked,
        });
    let _ = fs::remove_file(draft);
    added
}
