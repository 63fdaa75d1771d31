#!/usr/bin/env bash
# Measures one link between two network namespaces, through a third that delays it. Needs root.
# Usage: long-link.sh [MICROSECONDS_EACH_WAY [LOSS]]
set -euo pipefail
cd "$(dirname "$0")/.."
cargo build --quiet --release -p peekwarp-driver --example throughput --example slow_path
examples=${CARGO_TARGET_DIR:-target}/release/examples

space=peekwarp-link-$$
folder=$(mktemp -d)
clean() {
    jobs -p | xargs -r kill 2>/dev/null || true
    for name in 0 1 path; do ip netns delete "$space-$name"; done
    rm -r "$folder"
}
trap clean EXIT

ip netns add "$space-path"
networks=(192.0.2 198.51.100)
for rank in 0 1; do
    ip netns add "$space-$rank"
    ip -n "$space-$rank" link add wire type veth peer name "wire$rank" netns "$space-path"
    ip -n "$space-$rank" address add "${networks[rank]}.1/24" dev wire
    ip -n "$space-path" address add "${networks[rank]}.2/24" dev "wire$rank"
    ip -n "$space-$rank" link set wire up
    ip -n "$space-path" link set "wire$rank" up
done

# Each node takes the path's near end for the other node.
printf '%s:7000\n' 192.0.2.1 192.0.2.2 >"$folder/0"
printf '%s:7000\n' 198.51.100.2 198.51.100.1 >"$folder/1"
head -c 24 /dev/urandom | base64 >"$folder/key"
ip netns exec "$space-path" "$examples/slow_path" "${1:-1400}" "${2:-0}" \
    192.0.2.2:7000=198.51.100.1:7000 198.51.100.2:7000=192.0.2.1:7000 &
ip netns exec "$space-1" timeout 60 "$examples/throughput" "$folder/1" "$folder/key" 1 &
ip netns exec "$space-0" timeout 60 "$examples/throughput" "$folder/0" "$folder/key" 0
wait $!
