#!/usr/bin/env bash
# Fails if an event takes over 3% more instructions than benches/instructions.txt says. Timings are too noisy for that.
# It prints the lines that the file would have now.

cargo build --locked --release -p peekwarp-benches
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# The instructions and the events of a run. Polls are left out, since valgrind distorts their period.
count() {
    local events
    events=$(valgrind -q --tool=callgrind --callgrind-out-file="$scratch/counts" \
        --toggle-collect='*EventLoop*::run*' --toggle-collect='*Task*::sort*' \
        "${CARGO_TARGET_DIR:-target}/release/peekwarp-benches" "$@")
    echo "$(sed -n 's/^totals: //p' "$scratch/counts") $events"
}

status=0
while read -r model way end known; do
    # The difference of two runs leaves out how they begin.
    read -r first first_events < <(count "$model" "$way" "$end")
    read -r second second_events < <(count "$model" "$way" $((2 * end)))
    each=$(((second - first) / (second_events - first_events)))
    echo "$model $way $end $each"
    if ((100 * each > 103 * known || 100 * each < 90 * known)); then
        echo "  it was $known. If that is meant, change the file, and say why in the commit."
        status=1
    fi
done < <(grep -v '^#' benches/instructions.txt)
exit "$status"
