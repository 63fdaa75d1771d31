#!/bin/bash
# Checks the card's flag protocol under every interleaving.
RUSTFLAGS="--cfg loom" cargo test -p peekwarp-firmware --test firmware --target-dir target/loom
