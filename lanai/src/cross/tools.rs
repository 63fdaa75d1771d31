//! Finding and running the cross tools.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::BuildError;

/// A program that the cross build or its tests run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tool {
    /// `rustc`.
    Rustc,
    /// `cargo`, which only lists the firmware's dependencies.
    Cargo,
    /// `llc`.
    Compiler,
    /// `llvm-mc`.
    Assembler,
    /// `llvm-objdump`.
    Objdump,
}

impl Tool {
    /// The program's name, and the Debian package that has it.
    fn origin(self) -> (&'static str, &'static str) {
        match self {
            Self::Rustc => ("rustc", "rustc-web"),
            Self::Cargo => ("cargo", "cargo-web"),
            Self::Compiler => ("llc-22", "llvm-22"),
            Self::Assembler => ("llvm-mc-22", "llvm-22"),
            Self::Objdump => ("llvm-objdump-22", "llvm-22"),
        }
    }
}

/// Where the cross tools are.
#[derive(Clone, Debug)]
pub struct Tools {
    unpacked: PathBuf,
    path: Vec<PathBuf>,
}

impl Tools {
    /// Looks among Debian packages unpacked in the folder `unpacked`, and then on the `PATH`.
    pub fn new(unpacked: &Path) -> Self {
        let unpacked = std::path::absolute(unpacked).unwrap_or_else(|_| unpacked.to_owned());
        let path = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
        Self { unpacked, path }
    }

    /// A command that runs `tool`.
    pub fn command(&self, tool: Tool) -> Result<Command, BuildError> {
        let (name, package) = tool.origin();
        let unpacked = self.unpacked.join("usr/bin").join(name);
        if unpacked.is_file() {
            let libraries = format!("usr/lib/{}-linux-gnu", env::consts::ARCH);
            let mut command = Command::new(unpacked);
            command.env("LD_LIBRARY_PATH", self.unpacked.join(libraries));
            return Ok(command);
        }
        let names = [name, name.trim_end_matches("-22")];
        let mut places = names
            .iter()
            .flat_map(|name| self.path.iter().map(move |p| p.join(name)));
        let found = places.find(|place| place.is_file());
        found.map(Command::new).ok_or(BuildError::Missing {
            what: name,
            package,
        })
    }

    /// The root of the source of `core` that belongs to the compiler.
    pub(super) fn core_source(&self) -> Result<PathBuf, BuildError> {
        let sysroot = run(self.command(Tool::Rustc)?.args(["--print", "sysroot"]))?;
        let source = Path::new(sysroot.trim()).join("lib/rustlib/src/rust/library/core/src/lib.rs");
        let missing = BuildError::Missing {
            what: "the source of `core`",
            package: "rust-web-src",
        };
        if source.is_file() {
            Ok(source)
        } else {
            Err(missing)
        }
    }

    /// The versions of `rustc` and LLVM. Equal versions give equal images.
    pub fn versions(&self) -> Result<String, BuildError> {
        let word_after = |tool, label| -> Result<String, BuildError> {
            let text = run(self.command(tool)?.arg("--version"))?;
            let rest = text.split_once(label).map_or("", |(_, rest)| rest);
            Ok(rest
                .split_whitespace()
                .next()
                .unwrap_or("unknown")
                .to_owned())
        };
        let rustc = word_after(Tool::Rustc, "rustc")?;
        Ok(format!(
            "rustc {rustc}, LLVM {}",
            word_after(Tool::Compiler, "LLVM version")?
        ))
    }
}

/// Runs a command to its end, and gives its standard output.
pub(super) fn run(command: &mut Command) -> Result<String, BuildError> {
    let tool = command.get_program().to_string_lossy().into_owned();
    let message = match command.output() {
        Ok(done) if done.status.success() => {
            return Ok(String::from_utf8_lossy(&done.stdout).into());
        }
        Ok(done) => String::from_utf8_lossy(&done.stderr).trim_end().to_owned(),
        Err(error) => error.to_string(),
    };
    Err(BuildError::Tool { tool, message })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_tool_names_its_package() {
        let empty = tempfile::tempdir().unwrap();
        let tools = Tools {
            unpacked: empty.path().into(),
            path: Vec::new(),
        };
        for (tool, package) in [(Tool::Rustc, "rustc-web"), (Tool::Assembler, "llvm-22")] {
            let message = tools.command(tool).unwrap_err().to_string();
            assert!(
                message.contains(&format!("package {package},")),
                "{message}"
            );
        }
    }
}
