#!/usr/bin/env bash
# Shows that the default build needs only Rust and a linker. MPI and libclang are on this machine,
# so the evidence is the list of its crates and of what it links.

crates=$(cargo tree --locked --workspace --edges normal,build,dev --prefix none)
linked=$(ldd "${CARGO_TARGET_DIR:-target}/debug/peekwarp")
if grep -E '^(mpi|mpi-sys|bindgen|clang-sys|llvm-sys|cc|pkg-config) ' <<<"$crates" ||
    grep -E 'lib(mpi|LLVM|clang)' <<<"$linked"; then
    echo "The default features must need only Rust and a linker."
    exit 1
fi
