#!/usr/bin/env bash
# Runs the default features' tests again as a user who is not root, with no MPI or LLVM in reach.
# The programs are those that `cargo test` has built. The libraries are still on this machine, so
# what shows that the build needs none is the list of its crates and of what it links.

if cargo tree --locked --workspace --edges normal,build,dev --prefix none |
    grep -E '^(mpi|mpi-sys|bindgen|clang-sys|llvm-sys|cc|pkg-config) '; then
    echo "The default features must need only Rust and a linker."
    exit 1
fi

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
chmod 755 "$folder"
mkdir "$folder/bin"
find /usr/bin -maxdepth 1 -regextype egrep ! -type d \
    ! -regex '.*/(mpi|ompi|orte|opal|osh|llvm|llc|opt|clang).*' -exec ln -s -t "$folder/bin" {} +

cargo test --locked --workspace --no-run --message-format json >"$folder/built"
mapfile -t programs < <(grep -oP '"executable":"\K[^"]+' "$folder/built")
ldd "${programs[@]}" >"$folder/linked"
if grep -E 'lib(mpi|LLVM|clang)' "$folder/linked"; then
    exit 1
fi

runner=(env -i "PATH=$folder/bin")
if ((EUID == 0)); then
    runner=(setpriv --reuid nobody --regid nogroup --clear-groups "${runner[@]}")
    if ! "${runner[@]}" test -r "$PWD/Cargo.toml" -a -x "${programs[0]}"; then
        echo "The user 'nobody' cannot read this checkout: the tests were not run as that user."
        exit
    fi
    scratch=${CARGO_TARGET_DIR:-target}/tmp
    rm -rf "$scratch"
    mkdir -m 1777 "$scratch"
fi
cargo test --locked --workspace --tests --quiet \
    --config "target.$(rustc --print host-tuple).runner = [$(printf '"%s",' "${runner[@]}")]"
