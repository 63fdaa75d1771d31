#!/usr/bin/env bash
# Installs the command, the crate and the C library from packages and from a git URL, and runs a model with each, all
# outside the checkout. To be quick, the builds are unoptimised.

checkout=$PWD
export CARGO_TARGET_DIR="$PWD/target/unoptimised" CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

cargo fetch --locked
rm -f "$CARGO_TARGET_DIR"/package/*.crate
cargo package --quiet --frozen --no-verify --allow-dirty \
    --workspace --exclude peekwarp-tests --exclude peekwarp-unit-tests --exclude peekwarp-fuzz --exclude peekwarp-benches \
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
    [[ $package == peekwarp-cli-* || $package == peekwarp-c-* ]] ||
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

# A block of the page's section "A model".
block() {
    awk -v start="\`\`\`$2" '/^## / { here = $0 == "## A model" }
        /^```/ { on = here && $0 == start; next } on' "$checkout/$1"
}

# The manual's C model and its commands, on the library whose sources are in this folder.
c_installs() (
    prefix=$folder/c-$2
    cd "$1" || exit
    cargo build --offline -p peekwarp-c
    make --silent install PREFIX="$prefix" BUILT="$CARGO_TARGET_DIR/debug"
    export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LD_LIBRARY_PATH=$prefix/lib
    [[ "peekwarp $(pkg-config --modversion peekwarp)" == "$("$folder/from-git/bin/peekwarp" --version)" ]]
    cd "$prefix" || exit
    block docs/c.md c >ring.c
    block docs/c.md sh | timeout 60 bash -euo pipefail | grep -E 'hops +9000\b'
)
git clone --quiet "file://$folder/peekwarp.git" clone
c_installs clone/c from-git
c_installs "$(echo packages/peekwarp-c-*)" from-packages

# The README's model and its commands, in a new crate in this folder, on the runtime that these flags name.
crate_runs() (
    cargo new --quiet --vcs none "$1"
    cd "$1" || exit
    block README.md rust >src/main.rs
    cp "$checkout/Cargo.lock" .
    block README.md sh | sed -e "s|--path PATH/TO/peekwarp/runtime|$2|" -e 's/ --release//' \
        -e 's/--end [0-9]*/--end 10 --json/' >commands.sh
    bash -euo pipefail commands.sh | grep -E '"results": ?9000\b'
)
crate_runs ring "--git file://$folder/peekwarp.git"
sed -i /peekwarp-models/d packages/.cargo/config.toml
CARGO_NET_OFFLINE=true crate_runs packages/ring "--path $(echo "$folder"/packages/peekwarp-[0-9]*)"
