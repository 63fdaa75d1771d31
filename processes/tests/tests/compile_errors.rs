//! What the macro refuses. It is a program of its own, since it runs Cargo.

use std::process::Command;

#[test]
fn what_cannot_be_translated_is_refused_at_its_own_line() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/refused/syntax.rs");
    // The others are in the compiler's words, which change from one release to the next.
    let version = Command::new("rustc").arg("--version").output().unwrap();
    let oldest = concat!("rustc ", env!("CARGO_PKG_RUST_VERSION"), ".");
    if version.stdout.starts_with(oldest.as_bytes()) {
        cases.compile_fail("tests/refused/types.rs");
        cases.compile_fail("tests/refused/unused.rs");
    }
}
