#!/usr/bin/env bash
# Compiles the socket filter to OUTPUT, or else to the driver's own copy.
# It needs Linux on x86-64, and LLVM 22 from lanai/fetch-tools.sh or on the PATH.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
output=${1:-$root/host-driver/peek.bpf.o}
tools=$root/target/cross/usr
scratch=$root/target/bpf

# Stable Rust has no BPF target. The host stands in, as it too is 64-bit and little-endian.
RUSTFLAGS='' cargo rustc --quiet --locked --release --manifest-path "$root/nic-firmware/bpf/Cargo.toml" \
    --target-dir "$scratch" -- --emit="llvm-ir=$scratch/host.ll" \
    -C relocation-model=static -C no-vectorize-loops -C no-vectorize-slp -C force-unwind-tables=no

# The source's name holds a hash of the checkout's path. With a later CPU, half words would be kept
# on the stack, which Linux 6.1 refuses with only CAP_BPF.
sed -E -e 's/^(target triple =).*/\1 "bpfel"/' \
    -e 's/^(target datalayout =).*/\1 "e-m:e-p:64:64-i64:64-i128:128-n32:64-S128"/' \
    -e 's/^(source_filename =).*/\1 "peek"/' \
    -e 's/ "(target-cpu|target-features|probe-stack)"="[^"]*"//g' "$scratch/host.ll" |
    PATH=$tools/bin:$PATH LD_LIBRARY_PATH=$tools/lib/x86_64-linux-gnu llc-22 -mcpu=v2 -O2 -filetype=obj -o "$output"
