#!/usr/bin/env bash
# Runs the kernels' tests and `sim trot` for aarch64, under emulation, on an x86_64 Debian 12.
#
#   sudo apt install qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
#   test/checks/check_aarch64.sh
#
# Debian's arm64 Python and PyPI's aarch64 wheels go into a temporary folder, or into $WORK.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=${WORK:-$(mktemp -d)}
[ -n "${WORK:-}" ] || trap 'rm -rf "$work"' EXIT
root=$work/root

unpack_python() {
  mkdir -p "$work"/apt/{lists,archives}/partial "$root"
  : >"$work/apt/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64
    -o "Dir::State::lists=$work/apt/lists" -o "Dir::State::status=$work/apt/status"
    -o "Dir::Cache=$work/apt" -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6 libgomp1
  for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
}

unpack_wheels() {
  local names platforms=()
  names=$(python3 -c 'import sys, tomllib
print(*tomllib.load(open(sys.argv[1], "rb"))["project"]["dependencies"])' "$repository/pyproject.toml")
  for tag in 2014 _2_{17..36}; do platforms+=(--platform "manylinux${tag}_aarch64"); done
  # shellcheck disable=SC2086
  python3 -m pip install --quiet --disable-pip-version-check --no-warn-conflicts --no-compile --target "$work/site" \
    --python-version 3.11 --only-binary :all: "${platforms[@]}" $names pytest hypothesis
}

[ -x "$root/usr/bin/python3.11" ] || unpack_python
[ -d "$work/site" ] || unpack_wheels
prefix=$work/site/cmeel.prefix
export CC=aarch64-linux-gnu-gcc MSDDP_MPC_CFLAGS=-march=armv8-a MSDDP_MPC_CACHE=$work/cache
export PYTHONPATH=$repository:$work/site:$prefix/lib/python3.11/site-packages
export PYTHONPYCACHEPREFIX=$work/bytecode MUJOCO_GL=disable
export G_SLICE=always-malloc # or QEMU 7 can hang when a program with threads forks
python=(qemu-aarch64 -cpu cortex-a72 -L "$root" "$root/usr/bin/python3.11")

cd "$repository"
"${python[@]}" -c 'import platform; assert platform.machine() == "aarch64"'
"${python[@]}" -m pytest -q -p no:cacheprovider test/solver/test_kernel.py test/codegen/test_native.py \
  -k "8x3 or 7x9 or not (oracle or lq_problem)"
"${python[@]}" -m msddp_mpc.cli sim trot
echo "aarch64 works."
