#!/usr/bin/env bash
# The mailboxes and the GVT exchange under loom.
RUSTFLAGS="--cfg loom" cargo test --locked --target-dir target/loom \
    -p peekwarp --no-default-features --lib loom_
