#!/usr/bin/env bash
# Checks that the default features compile for Windows and for macOS on ARM. Nothing runs there.

# A standard library fits only its own compiler, so both come from conda-forge.
version=1.96.0
targets=(x86_64-pc-windows-msvc aarch64-apple-darwin)
libraries=("${targets[@]/#/rust-std-}")
libraries=("${libraries[@]/%/=$version}")
prefix=$PWD/target/other-systems
[[ -x $prefix/bin/rustc ]] || micromamba create --quiet --yes --no-deps --prefix "$prefix" --channel conda-forge \
    "rust=$version" "rust-std-x86_64-unknown-linux-gnu=$version" "${libraries[@]}"

for target in "${targets[@]}"; do
    PATH=$prefix/bin:$PATH RUSTFLAGS="-D warnings" cargo check --locked --workspace --target "$target" --target-dir "$prefix/target"
done
