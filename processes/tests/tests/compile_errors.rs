//! What the macro refuses. Beside each source in `refused/` are the errors that it must get.
//!
//! This calls `rustc` itself, since `trybuild` would check all dependencies again, which takes half a minute.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn json_lines(bytes: &[u8]) -> Vec<Value> {
    let text = String::from_utf8_lossy(bytes);
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{text}"));
    text.lines().map(parse).collect()
}

/// The flags that give `rustc` the libraries of `cargo test --workspace`.
fn library_flags() -> Vec<String> {
    let built = Command::new(env!("CARGO"))
        .args(["test", "--workspace", "--test=compile_errors", "--no-run"])
        .arg("--message-format=json")
        .output()
        .unwrap();
    assert!(built.status.success(), "{built:?}");
    let (artifacts, mut flags) = (json_lines(&built.stdout), Vec::new());
    for name in ["peekwarp", "peekwarp_process"] {
        let is_library = |target: &Value| target["name"] == name && target["kind"][0] == "lib";
        let artifact = artifacts.iter().find(|one| is_library(&one["target"]));
        let files = artifact.unwrap()["filenames"].as_array().unwrap();
        let file = files.last().unwrap().as_str().unwrap();
        let folder = Path::new(file).parent().unwrap().display();
        flags.extend([format!("--extern={name}={file}"), format!("-L{folder}")]);
    }
    flags
}

/// Each error's place and message, and then its label and notes.
fn errors_of(source: &Path, library_flags: &[String]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let checked = Command::new("rustc")
        .args(["--edition=2024", "--emit=metadata", "--error-format=json"])
        .args(library_flags)
        .args([source, "--out-dir".as_ref(), folder.path()])
        .output()
        .unwrap();
    let mut errors = String::new();
    for error in json_lines(&checked.stderr) {
        let spans = error["spans"].as_array().unwrap();
        let Some(span) = spans.iter().find(|span| span["is_primary"] == true) else {
            continue;
        };
        let text = |part: &Value| part["message"].as_str().unwrap().to_owned();
        let (line, column) = (&span["line_start"], &span["column_start"]);
        assert_eq!(error["level"], "error", "{}", text(&error));
        assert_eq!(span["file_name"].as_str(), source.to_str());
        writeln!(errors, "{line}:{column}: {}", text(&error)).unwrap();
        if let Some(label) = span["label"].as_str() {
            writeln!(errors, "    {label}").unwrap();
        }
        for note in error["children"].as_array().unwrap() {
            if note["level"] == "note" && note["spans"][0].is_null() {
                writeln!(errors, "    {}", text(note)).unwrap();
            }
        }
    }
    errors
}

#[test]
fn what_cannot_be_translated_is_refused_at_its_own_line() {
    let mut cases = vec!["syntax"];
    // The others are in the compiler's words, which change from one release to the next.
    let version = Command::new("rustc").arg("--version").output().unwrap();
    let oldest = concat!("rustc ", env!("CARGO_PKG_RUST_VERSION"), ".");
    if version.stdout.starts_with(oldest.as_bytes()) {
        cases.extend(["types", "unused"]);
    }
    let flags = library_flags();
    for case in cases {
        let path = Path::new("tests/refused").join(case);
        let errors = errors_of(&path.with_extension("rs"), &flags);
        let expected = std::fs::read_to_string(path.with_extension("txt")).unwrap();
        assert!(errors.lines().eq(expected.lines()), "{case}:\n{errors}");
    }
}
