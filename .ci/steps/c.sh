#!/usr/bin/env bash
# Installs the C library, builds its examples outside the checkout in both ways, lints them, and runs c/tests.

DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
    g++ make pkg-config cmake clang-tidy python3-venv
checkout=$PWD
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

# With a test among the targets, Cargo chooses the features of `cargo test --workspace`, and so builds only c/.
cargo build --locked --workspace --lib --bins --test layers
make --silent -C c install PREFIX="$folder/prefix" BUILT="$checkout/target/debug"
export PKG_CONFIG_PATH=$folder/prefix/lib/pkgconfig PEEKWARP=$checkout/target/debug/peekwarp
cp -r c/examples "$folder"
cd "$folder" || exit

warnings="-Wall -Wextra -Wpedantic -Werror"
CFLAGS=$warnings CXXFLAGS=$warnings cmake --log-level=WARNING -S examples -B build \
    -DCMAKE_PREFIX_PATH="$folder/prefix" -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DCMAKE_NO_SYSTEM_FROM_IMPORTED=ON
cmake --build build
timeout 60 build/phold run --end 1
timeout 60 build/call_centre run --end 1
timeout 60 build/straggler
clang-tidy --quiet -p build examples/*.c examples/*.cpp

# The manual's model, by the manual's commands.
export LD_LIBRARY_PATH=$folder/prefix/lib
block() {
    awk -v start="\`\`\`$1" '/^## / { here = $0 == "## A model" }
        /^```/ { on = here && $0 == start; next } on' "$checkout/docs/c.md"
}
block c >ring.c
block sh | timeout 60 bash -euo pipefail | grep -E 'hops +9000\b'

cd "$checkout/c" || exit
python=$checkout/target/c-python
[[ -x $python/bin/pytest ]] || {
    python3 -m venv "$python"
    "$python/bin/pip" install --quiet --no-compile numba ruff mypy pytest
}
"$python/bin/ruff" check --no-cache
"$python/bin/ruff" format --no-cache --check
"$python/bin/mypy" --cache-dir /dev/null examples
# These build through pkg-config, under the address sanitizer.
"$python/bin/pytest" --quiet -p no:cacheprovider tests
