#!/bin/bash
# Checks the driver's MPI wire: a straggler sent through it must stop a long event.

if ! dpkg -s libopenmpi-dev libclang1-14 libclang-common-14-dev >/dev/null 2>&1; then
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends libopenmpi-dev libclang1-14 libclang-common-14-dev
fi
cargo clippy -p peekwarp-driver --features mpi -- -D warnings
cargo build -p peekwarp-driver --features mpi --example straggler
timeout 60 mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader \
    --mca oob_tcp_if_include lo -n 3 "${CARGO_TARGET_DIR:-target}/debug/examples/straggler" mpi |
    grep 'Node 0 had sent "too late"'
