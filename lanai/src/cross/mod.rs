//! The cross build: from `no_std` Rust to an image for the LANai 4.
//!
//! Rust has no LANai target, and LLVM's is a later chip. So `rustc` emits LLVM IR for a big-endian
//! 32-bit stand-in, `llc` compiles that for the later chip, the lowering rewrites the assembly for
//! the LANai 4, `llvm-mc` assembles it, and the linker lays it out from address 0.

mod assembly;
mod compile;
mod link;
mod lower;
mod schedule;
mod tools;

use std::path::{Path, PathBuf};
use std::{fs, io};

use peekwarp_driver::Image;
use peekwarp_firmware::layout::{PROGRAM_END, VERSION};

pub use tools::{Tool, Tools};

/// Why a cross build failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A tool is not installed.
    #[error(
        "cannot find {what}: install Debian's package {package}, or run lanai/fetch-tools.sh to \
         unpack it under target/cross"
    )]
    Missing {
        /// What was looked for.
        what: &'static str,
        /// The Debian package that has it.
        package: &'static str,
    },
    /// A tool reported an error.
    #[error("{tool} failed:\n{message}")]
    Tool {
        /// The tool.
        tool: String,
        /// What it said.
        message: String,
    },
    /// A file could not be read or written.
    #[error("{path}: {source}")]
    Io {
        /// The file.
        path: PathBuf,
        /// What went wrong.
        source: io::Error,
    },
    /// The compiler's output has no equivalent on the LANai 4.
    #[error("cannot lower `{instruction}` in {function}: {reason}")]
    Lower {
        /// The function that holds the instruction.
        function: String,
        /// The instruction.
        instruction: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The object file cannot become an image.
    #[error("cannot link: {0}")]
    Link(String),
}

/// Builds the control program from the checkout at `root`. Intermediate files go in `scratch`,
/// where a later build finds the compiled `core`.
pub fn build_firmware(tools: &Tools, root: &Path, scratch: &Path) -> Result<Image, BuildError> {
    build(tools, &root.join("nic-firmware/image"), scratch)
}

/// Builds the `no_std` package in the folder `package`. Its `src/start.s` is placed first, at
/// address 0, and is not lowered.
pub fn build(tools: &Tools, package: &Path, scratch: &Path) -> Result<Image, BuildError> {
    let start = package.join("src/start.s");
    let start = fs::read_to_string(&start).map_err(at(&start))?;
    fs::create_dir_all(scratch).map_err(at(scratch))?;
    let scratch = &scratch.canonicalize().map_err(at(scratch))?;

    let lowered = lower::lower(&compile::compile(tools, package, scratch)?)?;
    let (source, object) = (scratch.join("lanai4.s"), scratch.join("lanai4.o"));
    let limit = format!(".set PROGRAM_END, {PROGRAM_END}\n");
    fs::write(&source, limit + &start + &lowered).map_err(at(&source))?;
    let mut assemble = tools.command(Tool::Assembler)?;
    tools::run(
        assemble
            .args(["-triple=lanai", "-filetype=obj", "-o"])
            .args([&object, &source]),
    )?;

    let linked = link::link(
        &fs::read(&object).map_err(at(&object))?,
        PROGRAM_END - STACK,
    )?;
    Ok(Image::new(
        VERSION,
        linked.program,
        tools.versions()?,
        linked.functions,
    ))
}

/// The room kept for the stack, which grows down from the end of the program's memory.
const STACK: u32 = 8 << 10;

fn at(path: &Path) -> impl FnOnce(io::Error) -> BuildError {
    move |source| BuildError::Io {
        path: path.to_owned(),
        source,
    }
}
