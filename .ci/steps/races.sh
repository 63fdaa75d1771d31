#!/usr/bin/env bash
# Under loom: the card's flag protocol, the mailboxes, the GVT exchange, the blocks of a window, and the gate of forced stops.

export RUSTFLAGS="--cfg loom" CARGO_TARGET_DIR=target/loom CARGO_PROFILE_DEV_OPT_LEVEL=0
check() {
    cargo test --locked --config profile.dev.package.loom.opt-level=1 \
        --config profile.dev.package.generator.opt-level=1 "$@"
}
check -p peekwarp-firmware --test firmware
check -p peekwarp --no-default-features --lib loom_
check -p peekwarp-alarm --lib
