#!/usr/bin/env bash
# Rebuilds the LANai image with Debian's cross tools, and compares it with the committed one.

if [[ ! -x target/cross/usr/bin/llc-22 ]]; then
    apt-get update -qq
    lanai/fetch-tools.sh
fi

shellcheck lanai/fetch-tools.sh
cargo fmt --manifest-path nic-firmware/image/Cargo.toml --check
cargo clippy --manifest-path nic-firmware/image/Cargo.toml --locked --target-dir target/image -- -D warnings
# Naming the whole workspace reuses what .ci/run has compiled.
cargo clippy --workspace --all-features --test cross -- -D warnings
cargo test --workspace --features peekwarp-lanai/cross --test cross -- --nocapture

# The same build, through the command.
cargo test --workspace --no-run
target/debug/peekwarp firmware build --output target/cross/firmware.img
target/debug/peekwarp firmware disasm --image target/cross/firmware.img | grep -c '::peek:$'
