#!/bin/bash
# Checks the unsafe core of forced stops: valgrind, and AddressSanitizer if nightly Rust is there.

host=$(rustc --print host-tuple)

# A parked thread leaks by design, so only bad accesses count. The tests that are left out run in
# child processes, which valgrind does not follow, or need the real memset, which it replaces.
runner='["valgrind", "--quiet", "--fair-sched=yes", "--leak-check=no", "--error-exitcode=1"]'
cargo test --workspace --test alarm --config "target.$host.runner = $runner" \
    -- --test-threads=1 lock:: parking:: --skip fills_memory

if ! rustup toolchain list 2>/dev/null | grep '^nightly' >/dev/null; then
    echo "No nightly toolchain: AddressSanitizer was not run."
    exit
fi
# The sanitizer puts its own malloc and memset in the program, with locks that a loop could keep.
RUSTFLAGS=-Zsanitizer=address ASAN_OPTIONS=detect_leaks=0 \
    cargo +nightly test -p peekwarp-alarm --test alarm --target "$host" --target-dir target/asan \
    -- lock:: parking:: --skip allocating --skip fills_memory
