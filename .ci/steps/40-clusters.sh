#!/bin/bash
# Runs the process tests that need MPI, root or patience: mpirun, network namespaces, silent nodes.

packages=(iproute2 nftables openmpi-bin libopenmpi-dev libclang1-14 libclang-common-14-dev)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

# A filter that matches nothing would pass, so the count is checked.
passes() {
    local count=$1 log status=0
    shift
    log=$(cargo test -p peekwarp-cli --features mpi --test cli -- "$@") || status=$?
    echo "$log"
    [[ $status == 0 ]] && grep -q "test result: ok. $count passed" <<<"$log"
}

cargo build -p peekwarp-cli --features mpi --example fixture
passes 4 clusters::mpi::
passes 3 --ignored --test-threads=3 ending:: peers::
