//! The program that is running: its arguments, and how to start it again.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

/// The arguments of a program whose `main` is not Rust's, and the command that starts it again for
/// `--nodes`, sweeps and the like.
#[derive(Clone, Debug)]
#[must_use]
pub struct Invocation {
    arguments: Vec<OsString>,
    /// Empty for the process's own executable.
    command: Vec<OsString>,
}

/// A process has one command line.
static GIVEN: RwLock<Option<Invocation>> = RwLock::new(None);

impl Invocation {
    /// The first of the `arguments` is the program's name.
    pub fn new(arguments: impl IntoIterator<Item: Into<OsString>>) -> Self {
        Self {
            arguments: arguments.into_iter().map(Into::into).collect(),
            command: Vec::new(),
        }
    }

    /// The words that start the program, such as an interpreter and its script. Its arguments follow them, less
    /// its name. The default is the process's own executable.
    pub fn started_by(self, command: impl IntoIterator<Item: Into<OsString>>) -> Self {
        Self {
            command: command.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    pub(super) fn install(self) {
        *GIVEN.write().unwrap_or_else(PoisonError::into_inner) = Some(self);
    }

    fn current() -> Self {
        let given = GIVEN.read().unwrap_or_else(PoisonError::into_inner).clone();
        given.unwrap_or_else(|| Self::new(std::env::args_os()))
    }
}

/// Its name, and then its arguments.
pub fn arguments() -> std::vec::IntoIter<OsString> {
    Invocation::current().arguments.into_iter()
}

/// The words that start this program. There is at least one.
pub fn own_command() -> io::Result<Vec<OsString>> {
    match Invocation::current().command {
        command if command.is_empty() => Ok(vec![path()?.into()]),
        command => Ok(command),
    }
}

/// Starts it with the same arguments.
#[cfg(unix)]
pub fn again() -> io::Result<std::process::Command> {
    use std::os::unix::process::CommandExt;

    let (words, mut arguments) = (own_command()?, arguments());
    let (mut command, name) = (std::process::Command::new(&words[0]), arguments.next());
    // An interpreter finds its library by its own name.
    if Invocation::current().command.is_empty() {
        command.arg0(name.unwrap_or_default());
    }
    command.args(&words[1..]).args(arguments);
    Ok(command)
}

/// Its executable, even if that has been rebuilt or deleted since. It is the file's own path while that holds
/// the same file, since processes are named after it.
fn path() -> io::Result<PathBuf> {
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
