#!/usr/bin/env bash
# Rebuilds the LANai image with Debian's cross tools, and compares it with the committed one.

# Other steps replace the command with their own builds.
mkdir -p target/cross
cp target/debug/peekwarp target/cross/
[[ -x target/cross/usr/bin/llc-22 ]] || lanai/fetch-tools.sh

cargo fmt --manifest-path nic-firmware/image/Cargo.toml --check
cargo clippy --manifest-path nic-firmware/image/Cargo.toml --locked --target-dir target/image -- -D warnings
# Naming the whole workspace reuses what .ci/run has compiled.
cargo test --workspace --features peekwarp-lanai/cross --test cross -- --nocapture

# The same build, through the command.
target/cross/peekwarp firmware build --output target/cross/firmware.img
target/cross/peekwarp firmware disasm --image target/cross/firmware.img | grep -c '::peek:$'
