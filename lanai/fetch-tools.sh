#!/usr/bin/env bash
# Unpacks the Debian 12 packages of the firmware's cross tools under target/cross (1 GB).
# Nothing is installed. The package lists must be current: run `apt-get update` first.
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p target/cross
cd target/cross
std=$(apt-cache depends libstd-rust-web-dev | grep -o 'libstd-rust-web-[0-9.]\+' | sort -u)
apt-get download rustc-web rust-web-src "$std" llvm-22 libllvm22 libz3-4 libedit2 libxml2 libicu72
rm -rf usr
for package in *.deb; do
    dpkg-deb -x "$package" .
    rm "$package"
done
