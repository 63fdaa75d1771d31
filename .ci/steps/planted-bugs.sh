#!/usr/bin/env bash
# Shows that the seeded schedules can fail: plants bugs in a scratch copy, and expects each caught.

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents -t "$copy"
export CARGO_TARGET_DIR="$PWD/target/unoptimised" CARGO_PROFILE_DEV_OPT_LEVEL=0
cd "$copy" || exit

# One build holds them all, and the variable BUG chooses.
plant() {
    local bug=$1 file=$2 right=$3 wrong=$4 text
    text=$(<"$file")
    if [[ $text != *"$right"* ]]; then
        echo "cannot plant the $bug bug: $file no longer has \`$right\`"
        exit 1
    fi
    local switch="(if std::env::var(\"BUG\").is_ok_and(|bug| bug == \"$bug\") { $wrong } else { $right })"
    printf '#![allow(unused_parens)]\n%s\n' "${text//"$right"/"$switch"}" >"$file"
}
# GVT overlooks the messages sent during its round.
plant gvt runtime/src/kernel/gvt.rs 'earliest.min(self.earliest_sent)' 'earliest'
# Lazy cancellation takes any message in the old one's place for a repeat.
plant cancellation runtime/src/kernel/cancellation.rs 'Some(earlier.content) == content' 'true'
# An event depends on a checkpoint that has left the log.
plant tail runtime/src/kernel/saving.rs 'position >= self.expiry' 'false'
# Anti-messages for different objects travel as one.
plant bundle runtime/src/link/wire.rs 'a.target == b.target' 'true'
# No round finds GVT, so the run never ends.
plant ending runtime/src/protocol.rs 'self.old_in_flight == 0' 'false'

printf '//! Only the schedules.\nmod schedules;\n' >tests/tests/engines/main.rs
for bug in gvt cancellation tail bundle ending; do
    output=$(BUG=$bug cargo test --locked -p peekwarp-tests --test engines 2>&1 || true)
    if ! grep -E 'broke the run' <<<"$output" || ! grep 'repeat it:' <<<"$output"; then
        echo "$output"
        echo "no schedule caught the $bug bug"
        exit 1
    fi
done
