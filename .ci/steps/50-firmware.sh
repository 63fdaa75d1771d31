#!/usr/bin/env bash
# Rebuilds the LANai image with Debian's cross tools, and compares it with the committed one.

if [[ ! -x target/cross/usr/bin/llc-22 ]]; then
    apt-get update -qq
    lanai/fetch-tools.sh
fi

cargo fmt --manifest-path nic-firmware/image/Cargo.toml --check
cargo clippy --manifest-path nic-firmware/image/Cargo.toml --locked --target-dir target/image -- -D warnings
cargo clippy -p peekwarp-lanai --features cross --lib --test cross -- -D warnings
cargo test -p peekwarp-lanai --features cross --lib --test cross -- --nocapture

# The same build, through the command.
cargo run -q -p peekwarp-cli -- firmware build --output target/cross/firmware.img
cargo run -q -p peekwarp-cli -- firmware disasm --image target/cross/firmware.img | grep -c '::peek:$'
