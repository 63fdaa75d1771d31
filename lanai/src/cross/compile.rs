//! From Rust to assembly for LLVM's Lanai.
//!
//! Cargo only lists the crates, and `rustc` is run on each directly: Cargo would mix the checkout's
//! path into the symbols, and so into the image.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::Deserialize;

use super::tools::run;
use super::{BuildError, Tool, Tools, at};

const TARGET: &str = include_str!("standin.json");
const LANAI_LAYOUT: &str = "E-m:e-p:32:32-i64:64-a:0:32-n32-S64";
const FLAGS: [&str; 6] = [
    "-Zunstable-options",
    "-Zlocation-detail=none",
    "-Copt-level=2",
    "-Ccodegen-units=1",
    "-Cpanic=immediate-abort",
    "--cap-lints=allow",
];

/// Compiles the package in the folder `package`, with all that it uses, to one text.
pub(super) fn compile(tools: &Tools, package: &Path, scratch: &Path) -> Result<String, BuildError> {
    let compiler = Compiler::new(tools, scratch)?;
    let metadata = metadata(tools, package)?;
    let (standin, lanai) = (scratch.join("standin.ll"), scratch.join("lanai.ll"));
    let mut rustc = compiler.command_for(&metadata, &metadata.resolve.root)?;
    run(rustc
        .args([
            "--crate-type=staticlib",
            "-Clto=fat",
            "--emit=llvm-ir",
            "-o",
        ])
        .arg(&standin))?;
    let ir = fs::read_to_string(&standin).map_err(at(&standin))?;
    fs::write(&lanai, ir.lines().map(retarget).collect::<String>()).map_err(at(&lanai))?;

    let mut llc = tools.command(Tool::Compiler)?;
    llc.args([
        "-mcpu=v11",
        "-O2",
        "--function-sections",
        "--data-sections",
        "--asm-verbose=false",
    ]);
    // A branch costs less here than the selection that LLVM would put in its place.
    llc.arg("--jump-is-expensive=false");
    // The lowering fills the delay slots. LLVM's 17th register is r29, which is not general here.
    run(llc
        .args([
            "--lanai-nop-delay-filler",
            "--stress-regalloc=16",
            "-o",
            "-",
        ])
        .arg(&lanai))
}

/// Turns a line of the stand-in's IR into one for the Lanai.
fn retarget(line: &str) -> String {
    if line.starts_with("target triple") {
        "target triple = \"lanai\"\n".into()
    } else if line.starts_with("target datalayout") {
        format!("target datalayout = \"{LANAI_LAYOUT}\"\n")
    } else if let Some((result, rest)) = line
        .strip_prefix("define dso_local ")
        .and_then(|line| line.split_once("@rt_"))
    {
        // LLVM calls its library routines by a convention that Rust cannot name.
        format!("define dso_local fastcc {result}@{rest}\n")
    } else {
        format!("{line}\n")
    }
}

/// `rustc` for the stand-in target, with a `core` built for it.
struct Compiler<'a> {
    tools: &'a Tools,
    scratch: &'a Path,
    sysroot: PathBuf,
}

impl<'a> Compiler<'a> {
    fn new(tools: &'a Tools, scratch: &'a Path) -> Result<Self, BuildError> {
        let compiler = Self {
            tools,
            scratch,
            sysroot: scratch.join("sysroot"),
        };
        let core = tools.core_source()?;
        let stamp = scratch.join("sysroot.stamp");
        let recipe = format!("{} {FLAGS:?} {TARGET}", tools.versions()?);
        if fs::read_to_string(&stamp).is_ok_and(|built| built == recipe) {
            return Ok(compiler);
        }
        // `rustc` insists on this crate. The routines that LLVM calls are in the program itself.
        let builtins = scratch.join("builtins.rs");
        let empty = "#![feature(compiler_builtins)] #![compiler_builtins] #![no_std]";
        for (path, text) in [
            (&stamp, ""),
            (&builtins, empty),
            (&scratch.join("standin.json"), TARGET),
        ] {
            fs::write(path, text).map_err(at(path))?;
        }
        for (name, source) in [("core", core), ("compiler_builtins", builtins)] {
            let mut rustc = compiler.command(name, "2024", &source)?;
            rustc.args(["--crate-type=rlib", "-Clinker-plugin-lto", "--out-dir"]);
            run(rustc.arg(compiler.sysroot.join("lib/rustlib/standin/lib")))?;
        }
        fs::write(&stamp, recipe).map_err(at(&stamp))?;
        Ok(compiler)
    }

    fn command(&self, name: &str, edition: &str, source: &Path) -> Result<Command, BuildError> {
        let mut rustc = self.tools.command(Tool::Rustc)?;
        // Paths that `rustc` sees are relative, so they are the same in every checkout.
        rustc
            .current_dir(source.parent().unwrap_or(source))
            .args(source.file_name());
        rustc
            .env("RUSTC_BOOTSTRAP", "1")
            .env("RUST_TARGET_PATH", self.scratch);
        rustc.args(FLAGS).args([
            "--target=standin",
            "--crate-name",
            name,
            "--edition",
            edition,
        ]);
        rustc
            .arg("--sysroot")
            .arg(&self.sysroot)
            .arg("-L")
            .arg(self.scratch);
        Ok(rustc)
    }

    /// Compiles what the package `id` depends on, and gives the command that compiles it.
    fn command_for(&self, metadata: &Metadata, id: &str) -> Result<Command, BuildError> {
        let (library, node) = metadata.find(id)?;
        let mut rustc = self.command(&library.name, &library.edition, &library.src_path)?;
        rustc.args(
            node.features
                .iter()
                .map(|feature| format!("--cfg=feature={feature:?}")),
        );
        for dependency in node
            .deps
            .iter()
            .filter(|dependency| dependency.is_always_linked())
        {
            run(self
                .command_for(metadata, &dependency.pkg)?
                .args(["--crate-type=rlib", "-Clinker-plugin-lto", "--out-dir"])
                .arg(self.scratch))?;
            rustc.args(["--extern", &dependency.name]);
        }
        Ok(rustc)
    }
}

fn metadata(tools: &Tools, package: &Path) -> Result<Metadata, BuildError> {
    let mut cargo = tools.command(Tool::Cargo)?;
    cargo.args(["metadata", "--format-version=1", "--manifest-path"]);
    let json = run(cargo.arg(package.join("Cargo.toml")))?;
    serde_json::from_str(&json).map_err(|error| unreadable(error.to_string()))
}

fn unreadable(message: String) -> BuildError {
    BuildError::Tool {
        tool: "cargo metadata".into(),
        message,
    }
}

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
    resolve: Resolve,
}

impl Metadata {
    fn find(&self, id: &str) -> Result<(&Target, &Node), BuildError> {
        let is_library = |target: &&Target| target.kind.iter().any(|kind| kind.ends_with("lib"));
        let package = self.packages.iter().find(|package| package.id == id);
        let library = package.and_then(|package| package.targets.iter().find(is_library));
        let node = self.resolve.nodes.iter().find(|node| node.id == id);
        library
            .zip(node)
            .ok_or_else(|| unreadable(format!("{id} is not a plain library")))
    }
}

#[derive(Deserialize)]
struct Package {
    id: String,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    kind: Vec<String>,
    edition: String,
    src_path: PathBuf,
}

#[derive(Deserialize)]
struct Resolve {
    root: String,
    nodes: Vec<Node>,
}

#[derive(Deserialize)]
struct Node {
    id: String,
    features: Vec<String>,
    deps: Vec<Dependency>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    pkg: String,
    dep_kinds: Vec<DependencyKind>,
}

impl Dependency {
    fn is_always_linked(&self) -> bool {
        self.dep_kinds
            .iter()
            .any(|used| used.kind.is_none() && used.target.is_none())
    }
}

#[derive(Deserialize)]
struct DependencyKind {
    kind: Option<String>,
    target: Option<String>,
}
