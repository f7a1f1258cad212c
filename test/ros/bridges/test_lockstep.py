import pytest

from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.ros.bridges.mujoco.lockstep import Awaited, Lockstep


def test_the_simulation_waits_for_an_answer_but_not_for_a_dead_node():
    command = Awaited()
    lockstep = Lockstep([command])
    lockstep.start(0.0)
    assert not lockstep.allows_step(0.0, 0.5)
    command.arrived(0.0)
    assert lockstep.allows_step(0.0, 0.5)
    assert not lockstep.allows_step(TICK_S, 3.4)
    assert lockstep.allows_step(TICK_S, 3.6)
    assert lockstep.allows_step(2 * TICK_S, 3.6)
    command.arrived(2 * TICK_S)
    assert not lockstep.allows_step(3 * TICK_S, 3.7)


@pytest.mark.parametrize(("stall_s", "made_up_s"), [(0.05, 0.05), (5.0, 0.2)])
def test_the_simulation_makes_up_only_for_short_stalls_and_never_runs_ahead(stall_s, made_up_s):
    lockstep = Lockstep([])
    lockstep.start(0.0)
    steps = sum(lockstep.allows_step(0.0, stall_s) for _ in range(5000))
    assert steps * TICK_S == pytest.approx(made_up_s, abs=1.5 * TICK_S)
