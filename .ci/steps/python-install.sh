#!/usr/bin/env bash
# Installs the package from a git URL, and then tests the same wheel on the oldest Python that it claims and on a
# recent one. To be quick, the build is unoptimised.

checkout=$PWD
export CARGO_TARGET_DIR="$PWD/target/unoptimised" CARGO_PROFILE_DEV_OPT_LEVEL=0 MATURIN_PEP517_ARGS="--profile dev"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

# The working tree, so that changes which are not yet committed count too.
git init --quiet --bare "$folder/peekwarp.git"
git=(git --git-dir "$folder/peekwarp.git" --work-tree . -c user.name=CI -c user.email=ci@localhost)
"${git[@]}" add --all
"${git[@]}" commit --quiet --no-gpg-sign --message Snapshot

cd "$folder" || exit
python3 -m venv from-git
# With the commit named, pip keeps the wheel that it builds.
from-git/bin/pip install --quiet --cache-dir cache \
    "git+file://$folder/peekwarp.git@$("${git[@]}" rev-parse HEAD)#subdirectory=python"
from-git/bin/peekwarp run pcs --end 2 --nodes 2
from-git/bin/python "$checkout/python/examples/ring.py" run --end 10 --workers 2 --json | grep '"results":72,'

unset PYTHONDONTWRITEBYTECODE
wheel=$(find cache -name 'peekwarp-*.whl')
for version in 3.10 3.14; do
    micromamba create --quiet --yes --prefix "$folder/$version" --channel conda-forge "python=$version" pip
    # The pinned pandas needs a newer Python than the oldest, so pip chooses.
    "$version/bin/python" -m pip install --quiet --no-compile "$wheel" pandas pytest pytest-timeout nbclient ipykernel
    PATH=$folder/$version/bin:$PATH PYTHONPYCACHEPREFIX=$folder/bytecode \
        pytest --quiet -p no:cacheprovider "$checkout/python/tests"
done
