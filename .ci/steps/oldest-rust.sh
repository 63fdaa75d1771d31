#!/usr/bin/env bash
# Checks the workspace with the oldest Rust that it claims, unless every other step uses that one.

oldest=$(grep -oP '^rust-version = "\K[^"]+' Cargo.toml)
grep -qF "Rust $oldest or later" README.md
if [[ $(rustc --version) == "rustc $oldest."* ]]; then
    echo "This is Rust $oldest."
elif toolchain=$(rustup toolchain list 2>/dev/null | grep -m 1 -o "^${oldest}[.-][^ ]*"); then
    cargo "+$toolchain" check --locked --workspace --target-dir target/oldest
else
    echo "No Rust $oldest here: only Clippy has checked that nothing newer is used."
fi
