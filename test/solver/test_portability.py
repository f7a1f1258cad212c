"""The kernel's tests on other targets and under the sanitizers."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from random_problems import random_functions

from msddp_mpc.codegen.compiler import Compiler
from msddp_mpc.solver import Problem
from msddp_mpc.solver.kernel.build import Kernels
from msddp_mpc.solver.problem import expressions_of

TESTS = Path(__file__).parents[1]
SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"
# MSDDP_MPC_TEST_ALL_SIZES=1 takes minutes.
QUICK = (
    []
    if os.environ.get("MSDDP_MPC_TEST_ALL_SIZES")
    else ["-k", "8x3 or 7x9 or not (oracle or lq_problem)"]
)


def run_kernel_tests(**environment):
    tests = [str(TESTS / name) for name in ("solver/test_kernel.py", "codegen/test_native.py")]
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests, *QUICK]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86-64 CPU")
@pytest.mark.parametrize("flags", ["-march=x86-64", "-march=haswell"])
def test_kernel_passes_on_baseline_and_avx2_builds(flags):
    if "haswell" in flags and "avx2" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this CPU has no AVX2")
    run_kernel_tests(MSDDP_MPC_CFLAGS=flags)


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_kernel_passes_when_built_by_clang():
    run_kernel_tests(CC="clang")


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_kernel_passes_under_address_and_undefined_behaviour_sanitizers():
    # Python is not instrumented, so the runtime must be loaded first, and with it C++'s for CasADi.
    runtimes = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(map(os.path.isabs, runtimes)):
        pytest.skip("needs libasan")
    run_kernel_tests(
        CC="env -u LD_PRELOAD gcc",
        MSDDP_MPC_CFLAGS=f"-march=native {SANITIZERS}",
        LD_PRELOAD=" ".join(runtimes),
        ASAN_OPTIONS="detect_leaks=0",
    )


@pytest.mark.skipif(not shutil.which("aarch64-linux-gnu-gcc"), reason="needs gcc-aarch64-linux-gnu")
def test_kernel_compiles_for_aarch64(tmp_path):
    problem = expressions_of(Problem(*random_functions(8, 3), 10, control_bounds=(-1, 1)))
    compiler = Compiler(("aarch64-linux-gnu-gcc",), ("-Wl,--no-undefined",))
    for units in (Kernels(problem, False).main_units(), Kernels(problem, True).single_units()):
        library = compiler.build(units, tmp_path)
        assert int.from_bytes(library.read_bytes()[18:20], "little") == 183  # ELF's EM_AARCH64
