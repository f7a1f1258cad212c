#!/usr/bin/env bash
# Installs the last commit as users would, each way in a new environment outside the checkout.
#
#   test/checks/check_install.sh [wheel] [git] [colcon] [symlink]     (default: all four)
#
# PYTHON chooses the interpreter, NUMPY=1 installs NumPy 1.26, and TESTS is a pytest -k expression
# for `colcon test`.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export MSDDP_MPC_CACHE=$work/cache

new_environment() {
  "${PYTHON:-python3}" -m venv --clear "$work/venv"
  export PATH=$work/venv/bin:$PATH
  [ "${NUMPY:-2}" != 1 ] || python -m pip install --quiet --upgrade pip
}

install() {
  [ "${NUMPY:-2}" != 1 ] || set -- "$@" "numpy<2" "pin<3"
  python -m pip install --quiet --disable-pip-version-check "$@"
}

# The plain install has the solver and `sim`; the ros extra adds `run`.
check_pip() {
  install "msddp_mpc @ $1"
  msddp-mpc solve acrobot | tail -n 1
  msddp-mpc sim trot | tail -n 1
  local code=0
  msddp-mpc run trot || code=$?
  [ "$code" = 2 ]
  install "msddp_mpc[ros] @ $1"
  msddp-mpc run trot | tail -n 1
  check_tutorial
}

check_tutorial() {
  rm -rf crane_bag
  cp "$repository"/examples/crane.{py,yaml} .
  msddp-mpc run crane.yaml task:=crane.py:task --record crane_bag | tail -n 1
  msddp-mpc replay crane_bag --task crane.py:task
}

check_wheel() {
  git clone --quiet "$repository" source
  python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir wheels ./source
  rm -rf source
  check_pip "file://$(echo "$work"/wheels/*.whl)"
}

check_git() {
  check_pip "git+file://localhost$repository"
}

check_colcon() {
  rm -rf workspace
  git clone --quiet "$repository" workspace/src/msddp_mpc
  install "msddp_mpc[ros] @ git+file://localhost$repository" colcon-{bash,ros,recursive-crawl} hypothesis pytest
  python -m pip uninstall --quiet --yes msddp_mpc
  export AMENT_PREFIX_PATH=$work/venv CMAKE_PREFIX_PATH=$work/venv
  cd workspace
  colcon build "$@"
  set +u
  source install/setup.bash
  msddp-mpc run trot | tail -n 1
  PYTEST_ADDOPTS="-k '${TESTS:-test_convert or test_watchdog}'" colcon test --return-code-on-test-failure
  [ -z "$(git -C src/msddp_mpc status --porcelain)" ]
}

check_symlink() {
  check_colcon --symlink-install
}

for way in ${*:-wheel git colcon symlink}; do
  echo "== $way"
  (new_environment; "check_$way")
done
echo "All installs work."
