#!/usr/bin/env bash
# Holds the public API against each release, by cargo-semver-checks. Building that takes most of the time.

checkout=$PWD
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT

tools=$checkout/target/tools
# Its own profile optimises every dependency, which takes far longer than the check.
command -v cargo-semver-checks >/dev/null || CARGO_PROFILE_DEV_DEBUG=false \
    cargo install --quiet --locked --debug --config 'profile.dev.package."*".opt-level=0' \
    --root "$tools" cargo-semver-checks@0.51.0

for release in $(<.ci/releases); do
    mkdir "$old/$release"
    git archive "$release" | tar -xm -C "$old/$release"
    PATH=$PATH:$tools/bin cargo semver-checks --baseline-root "$old/$release" --release-type minor --default-features \
        -p peekwarp -p peekwarp-driver -p peekwarp-models
done
