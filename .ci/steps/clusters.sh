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
passes 11 --test cli -- --ignored --test-threads=4 clusters:: ending:: gateways:: peers:: namespaces::

# These pass for an ordinary user too, by saying that they were skipped. Here none may be.
log=$(cargo test --locked --workspace --lib --test driver --test cli -- kernel_peek:: 2>&1) || true
echo "$log"
[[ $(grep -c 'kernel_peek::.* ok$' <<<"$log") == 15 && $log != *skipped* && $log != *FAILED* ]]

# The feature has our crates built again, and to optimise them would take longer than these tests.
export CARGO_PROFILE_DEV_OPT_LEVEL=0
mpi=(--features "peekwarp-cli/mpi,peekwarp-tests/mpi")
cargo build --locked --workspace "${mpi[@]}" --example fixture --example straggler
passes 6 "${mpi[@]}" --test cli -- clusters::mpi:: clusters::under_mpi
passes 11 "${mpi[@]}" --test processes

# The driver alone, under the launcher $1: a straggler sent through MPI must stop a long event, and links
# must leave nothing behind. The other arguments are for cargo.
driver_passes() {
    local mpirun="timeout 60 $1 -n 3" owner
    shift
    $mpirun "${CARGO_TARGET_DIR:-target}/debug/examples/straggler" mpi | grep 'Node 0 had sent "too late"'
    for owner in program world; do
        cargo test --locked --workspace "$@" --test mpi --config "target.$(rustc --print host-tuple).runner = '$mpirun'" \
            -- "$owner" | grep 'nothing is left'
    done
}
driver_passes "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo" "${mpi[@]}"

# MPICH, over UCX as between hosts.
[[ ${WITH_MPICH:-} ]] || exit 0
mpich=$PWD/target/mpich
[[ -x $mpich/bin/mpicc ]] || micromamba create --quiet --yes --prefix "$mpich" --channel conda-forge mpich=5.0
export MPICC=$mpich/bin/mpicc MPICH_CC=gcc LD_LIBRARY_PATH=$mpich/lib MPIR_CVAR_NOLOCAL=1 UCX_TLS=sm,self
export MPIRUN="$mpich/bin/mpiexec -launcher fork -hosts 127.0.0.1 -iface lo" MPIEXEC_TIMEOUT=80
# The bindings are not built again for another MPICC, but they are for another profile.
mpi+=(--config profile.dev.package.mpi-sys.opt-level=1)
cargo build --locked --workspace "${mpi[@]}" --example fixture --example straggler
passes 5 "${mpi[@]}" --test cli -- clusters::mpi:: clusters::under_mpi_a_rank
driver_passes "$MPIRUN" "${mpi[@]}"
