#!/usr/bin/env bash
# Speculative faults, the memory budget and a crowded core, under mpirun.
cargo test --locked -p peekwarp-tests --features mpi --test processes
