#!/usr/bin/env bash
# Builds the wheel, installs it outside the checkout, and checks it there with no Rust in reach. The tests run the
# manual's examples and a notebook too.

checkout=$PWD
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

python3 -m venv --without-pip "$folder/venv"
bin=$folder/venv/bin
install=(python3 -m pip --python "$bin/python" install --quiet)
"${install[@]}" --no-compile --requirement python/tests/requirements.txt

# It shares the dependencies that the workspace's tests have built. Our own crates differ from those in their
# dependencies' features, and are quickest to build again unoptimised.
unoptimised=()
for crate in peekwarp peekwarp-{driver,lanai,models,python}; do
    unoptimised+=(--config "profile.dev.package.$crate.opt-level=0")
done
"$bin/maturin" build --quiet --locked --profile dev --compression-method stored "${unoptimised[@]}" \
    --manifest-path python/Cargo.toml --interpreter "$bin/python" --out "$folder/wheels"
"${install[@]}" --no-index "$folder"/wheels/peekwarp-*-cp310-abi3-*.whl

cd "$checkout/python" || exit
"$bin/ruff" check --no-cache
"$bin/ruff" format --no-cache --check
"$bin/mypy" --cache-dir "$folder/mypy"

cd "$folder" || exit
unset PYTHONDONTWRITEBYTECODE
export PATH=$bin:/usr/bin:/bin OPENBLAS_NUM_THREADS=1 PYTHONPYCACHEPREFIX=$folder/bytecode
[[ $(python -c 'import peekwarp; print(peekwarp.__file__)') == "$folder"/venv/* ]]
pytest --quiet -p no:cacheprovider "$checkout/python/tests"
