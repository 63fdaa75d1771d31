#!/usr/bin/env bash
# Rebuilds the LANai image and the BPF object with Debian's cross tools, and compares them with the committed ones.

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

cargo fmt --manifest-path nic-firmware/bpf/Cargo.toml --check
cargo clippy --manifest-path nic-firmware/bpf/Cargo.toml --locked --target-dir target/image -- -D warnings
nic-firmware/bpf/build.sh target/cross/peek.bpf.o
if ! cmp target/cross/peek.bpf.o host-driver/peek.bpf.o; then
    echo "The BPF object's source or its compiler has changed: run nic-firmware/bpf/build.sh."
    exit 1
fi
