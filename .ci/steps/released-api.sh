#!/usr/bin/env bash
# Compiles the last release's own models and examples, unchanged, on today's runtime.

release=48d39de
checkout=$PWD
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
git archive "$release" | tar -xm -C "$old"

# The library takes no default features, and the examples take the command line.
mkdir "$old/user"
cd "$old/user" || exit
cp -r ../sim-models/{src,examples} "$checkout/Cargo.lock" .
cp ../tools/examples/ring.rs examples/
cat >Cargo.toml <<END
[workspace]
[package]
name = "peekwarp-models"
edition = "2024"
[dev-dependencies]
peekwarp.path = "$checkout/runtime"
$(sed -n "/^\[dependencies\]/,/^$/{s|\.\./runtime|$checkout/runtime|;s/ version = \"=[^\"]*\",//;p}" ../sim-models/Cargo.toml)
END
export CARGO_TARGET_DIR=$checkout/target/released
cargo check --lib
cargo check --examples
