#!/usr/bin/env bash
# Installs the command from packages and from a git URL, and builds the README's model, all outside
# the checkout. To be quick, the builds are unoptimised.

checkout=$PWD
export CARGO_TARGET_DIR="$PWD/target/unoptimised" CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

cargo fetch --locked
rm -f "$CARGO_TARGET_DIR"/package/*.crate
cargo package --quiet --frozen --no-verify --allow-dirty \
    --workspace --exclude peekwarp-tests --exclude peekwarp-fuzz --exclude peekwarp-benches \
    --exclude peekwarp-test-support --exclude peekwarp-examples --exclude peekwarp-process-tests --exclude peekwarp-python

# The working tree, so that changes which are not yet committed count too.
git init --quiet --bare "$folder/peekwarp.git"
git=(git --git-dir "$folder/peekwarp.git" --work-tree . -c user.name=CI -c user.email=ci@localhost)
"${git[@]}" add --all
"${git[@]}" commit --quiet --no-gpg-sign --message Snapshot

cd "$folder" || exit
mkdir -p packages/.cargo
for file in "$CARGO_TARGET_DIR"/package/*.crate; do
    package=$(basename "$file" .crate)
    tar -xmzf "$file" -C packages
    test -s "packages/$package/LICENSE-MIT" -a -s "packages/$package/LICENSE-APACHE"
    # In place of a registry.
    [[ $package == peekwarp-cli-* ]] ||
        echo "patch.crates-io.${package%-*}.path = '$package'" >>packages/.cargo/config.toml
done

installs() {
    local root=$1 backend digests=()
    shift
    cargo install --debug --locked --root "$root" "$@"
    for backend in sequential threads "lanai --nodes 2"; do
        # shellcheck disable=SC2086 # A backend comes with its flags.
        digests+=("$(timeout 60 "$root/bin/peekwarp" run pcs --end 2 --json --backend $backend |
            grep -oP '"digest": ?"\K\w+')")
    done
    echo "$root: ${digests[*]}"
    [[ ${digests[0]} == "${digests[1]}" && ${digests[0]} == "${digests[2]}" ]]
}

(cd packages/peekwarp-cli-* && cargo update --quiet --offline --workspace)
installs from-packages --offline --path packages/peekwarp-cli-*
installs from-git --git "file://$folder/peekwarp.git" peekwarp-cli

# The README's model and the commands below it, on the packaged crates.
block() {
    awk -v start="\`\`\`$1" '/^## / { here = $0 == "## A model" }
        /^```/ { on = here && $0 == start; next } on' "$checkout/README.md"
}
runtime=$(echo "$folder"/packages/peekwarp-[0-9]*)
sed -i /peekwarp-models/d packages/.cargo/config.toml
cargo new --quiet --vcs none packages/ring
cd packages/ring || exit
block rust >src/main.rs
cp "$checkout/Cargo.lock" .
block sh | sed -e "s|PATH/TO/peekwarp/runtime|$runtime|" -e 's/ --release//' \
    -e 's/--end [0-9]*/--end 10 --json/' >commands.sh
CARGO_NET_OFFLINE=true bash -euo pipefail commands.sh | grep -E '"results": ?9000\b'
