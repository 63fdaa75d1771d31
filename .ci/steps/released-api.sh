#!/usr/bin/env bash
# Holds the public API against the last release: by cargo-semver-checks, and by compiling that
# release's own models and examples, unchanged, on today's runtime.

release=48d39de
checkout=$PWD
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
git archive "$release" | tar -xm -C "$old"

tools=$checkout/target/tools
# Its own profile optimises every dependency, which takes far longer than the check.
command -v cargo-semver-checks >/dev/null || CARGO_PROFILE_DEV_DEBUG=false \
    cargo install --quiet --locked --debug --config 'profile.dev.package."*".opt-level=0' \
    --root "$tools" cargo-semver-checks@0.51.0
PATH=$PATH:$tools/bin cargo semver-checks --baseline-root "$old" --release-type minor --default-features \
    -p peekwarp -p peekwarp-driver -p peekwarp-models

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
