#!/usr/bin/env bash
# Compiles each release's own models and examples, unchanged, on today's runtime.

checkout=$PWD
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
export CARGO_TARGET_DIR=$checkout/target/released

# The library takes no default features, and the examples take the command line.
compiles() (
    mkdir -p "$old/$1/user"
    git archive "$1" | tar -xm -C "$old/$1"
    cd "$old/$1/user" || exit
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
    cargo check --lib
    cargo check --examples
)

for release in $(<.ci/releases); do
    compiles "$release"
done
