#!/usr/bin/env bash
# Runs the tests that need MPI, root or patience: mpirun, network namespaces, BPF, silent nodes.

# A filter that matches nothing would pass, so the count is checked.
passes() {
    local count=$1 log status=0
    shift
    log=$(cargo test --locked --workspace "$@") || status=$?
    echo "$log"
    [[ $status == 0 ]] && grep -q "test result: ok. $count passed" <<<"$log"
}

cargo build --locked --workspace --examples
passes 9 --test cli -- --ignored --test-threads=4 ending:: gateways:: peers:: namespaces::

# These pass for an ordinary user too, by saying that they were skipped. Here none may be.
log=$(cargo test --locked --workspace --lib --test driver --test cli -- kernel_peek:: 2>&1) || true
echo "$log"
[[ $(grep -c 'kernel_peek::.* ok$' <<<"$log") == 14 && $log != *skipped* && $log != *FAILED* ]]

# The feature has our crates built again, and to optimise them would take longer than these tests.
export CARGO_PROFILE_DEV_OPT_LEVEL=0
mpi=(--features "peekwarp-cli/mpi,peekwarp-tests/mpi")
cargo build --locked --workspace "${mpi[@]}" --example fixture --example straggler
passes 6 "${mpi[@]}" --test cli -- clusters::mpi:: clusters::under_mpi
passes 8 "${mpi[@]}" --test processes

# The driver alone: a straggler sent through MPI must stop a long event, and a link must leave nothing behind.
mpirun="timeout 60 mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader"
mpirun+=" --mca oob_tcp_if_include lo -n 3"
$mpirun "${CARGO_TARGET_DIR:-target}/debug/examples/straggler" mpi | grep 'Node 0 had sent "too late"'
cargo test --locked --workspace "${mpi[@]}" --test mpi --config "target.$(rustc --print host-tuple).runner = '$mpirun'" |
    grep 'communicators are freed'
