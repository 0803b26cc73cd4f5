#!/usr/bin/env bash
# The probe on an emulated aarch64, against this machine. Needs Debian's qemu-user and mmdebstrap.
set -euo pipefail
cd "$(dirname "$0")/../.."
python=$PWD/.venv/bin/python root=$PWD/build/aarch64
stores=$(mktemp -d)
trap 'rm -rf "$stores"' EXIT

if [ ! "$root/ready" -nt pyproject.toml ]; then
    rm -rf "$root"
    mkdir -p "$root"
    mmdebstrap --quiet --variant=extract --architectures=arm64 \
        --include=python3.11,libstdc++6,libgomp1 bookworm "$root"
    "$python" -m pip wheel --quiet --no-deps --wheel-dir "$stores" .
    "$python" -m pip install --quiet --target "$root/site" --only-binary=:all: \
        --python-version 3.11 --platform=manylinux{2014,_2_27,_2_28,_2_34}_aarch64 "$stores"/*.whl
    touch "$root/ready"
fi

"$python" -m tests.portability.probe "$stores/native"
PYTHONPATH=$root/site qemu-aarch64 -L "$root" -cpu "${ARM_CPU:-neoverse-n1}" \
    "$root/usr/bin/python3.11" -m tests.portability.probe "$stores/emulated" "$stores/native"
