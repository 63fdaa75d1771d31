# shellcheck shell=bash
# Follows docs/tutorial.md in an empty folder: its commands, with its Rust as src/main.rs.
export PEEKWARP=$PWD
export CARGO_TARGET_DIR="$PWD/target/unoptimised" CARGO_PROFILE_DEV_DEBUG=false

blocks() {
    awk -v start="\`\`\`$1" '/^```/ { on = $0 == start; next } on' "$PEEKWARP/docs/tutorial.md"
}

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder" || exit
blocks rust >main.rs
# An unoptimised build is quicker, and the long runs are cut short to match.
blocks sh | sed -e '/^cargo add serde/a cp ../main.rs src/main.rs' -e 's/ --release//' \
    -e '/-- run/{/--end/!s/$/ --end 50/}' >commands.sh
bash -euo pipefail commands.sh
test "$(head -n 1 hospitals/results/discharges.csv)" = "came,visits"
