#!/usr/bin/env bash
# Usage: emulated_arm.sh FOLDER REQUIREMENT...
# Fills the folder with Debian's Python for 64-bit ARM and these packages, and writes FOLDER/python to start it
# under qemu. It installs nothing into the system, and needs no root.
set -euo pipefail
root=$1
shift
mkdir -p "$root"/apt/{lists/partial,archives/partial}
touch "$root/apt/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State::Lists="$root/apt/lists" -o Dir::State::status="$root/apt/status" -o Dir::Cache="$root/apt"
    -o Debug::NoLocking=1)
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
for package in "$root"/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$root/system"
done
[ -e "$root/system/lib" ] || ln -s usr/lib "$root/system/lib"
version=$(readlink "$root/system/usr/bin/python3")
"${PYTHON:-python3}" -m pip install --quiet --no-compile --target "$root/packages" --only-binary :all: \
    --python-version "${version#python}" --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
    --platform manylinux2014_aarch64 "$@"
cat >"$root/python" <<'START'
#!/bin/sh
root=$(dirname "$0")
PYTHONPATH="$root/packages:$PYTHONPATH" exec qemu-aarch64 -L "$root/system" "$root/system/usr/bin/python3" "$@"
START
chmod +x "$root/python"
