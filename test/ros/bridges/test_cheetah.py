"""`driver:=cheetah` and the pass-through, against LCM's own library and generator."""

import os
import subprocess
import sys

import foreign
import numpy as np
import pytest
from harness import Domain
from stand_ins import Cheetah, PassThrough

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import JointCommand
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.bridges.cheetah import link, wire
from msddp_mpc.ros.launching.processes import free_domain

pytest.importorskip("lcm")

DRIVER = "cheetah_driver"
NETWORK = "ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo"


def command(loop, session=5, time_us=0):
    return wire.write_command(session, time_us, JointCommand(0.0, loop[0], np.zeros(4), loop))


def test_the_fingerprints_and_fields_are_those_that_lcm_generates(tmp_path):
    core, values = PassThrough(tmp_path, 5), np.arange(60.0).reshape(5, 12)
    decoded = core.Command.decode(command(values, -3, 2**40))
    assert (decoded.session, decoded.time_us) == (-3, 2**40)
    assert np.array_equal([decoded.feedforward, decoded.damping], values[[0, 4]])
    state = core.State()
    state.session, state.time_us, state.velocities = 7, 9, values[1]
    *head, floats = wire.read_state(state.encode())
    assert head == [7, 9] and np.array_equal(floats[22:], values[1])
    for broken in (state.encode()[:-1], b"\0" + state.encode()[1:], b""):
        with pytest.raises(InputError, match="msddp_state_t"):
            wire.read_state(broken)


def test_the_pass_through_takes_only_fresh_sound_commands_of_its_session(tmp_path, cheetah):
    core, damping = PassThrough(tmp_path, 5), np.outer([0, 0, 0, 0, 1], np.ones(12))
    assert np.array_equal(core.loop(0), damping)
    for sign in (-1, 1):
        extreme = safety.bound_loop(cheetah, np.full((5, 12), sign * 1e9))
        core.take(command(extreme, time_us=1000), 2000)
        assert core.loop(51_000) == pytest.approx(extreme)
    for row in range(5):
        for value in (np.nan, np.inf, -1e4):
            broken = damping.copy()
            broken[row, 7] = value
            core.take(command(broken, time_us=2000), 2000)
    for session, time_us in ((6, 2000), (5, 0), (5, 4000)):
        core.take(command(damping, session, time_us), 2000)
    assert core.loop(2000) == pytest.approx(extreme)
    assert np.array_equal(core.loop(51_001), damping)


def test_the_url_comes_from_an_argument_which_mits_code_does_not_see(tmp_path, monkeypatch):
    core, plain = PassThrough(tmp_path, 5), [b"ctrl", b"m", b"r"]
    monkeypatch.delenv("MSDDP_LCM_URL", raising=False)
    assert core.url(*plain) == (link.LOCAL_URL.encode(), plain)
    monkeypatch.setenv("MSDDP_LCM_URL", "variable")
    assert core.url(*plain) == (b"variable", plain)
    for at in (1, 3):
        assert core.url(*plain[:at], b"--lcm-url=given", *plain[at:]) == (b"given", plain)


@pytest.mark.parametrize(
    "url", ["", "udpm://10.0.0.34:7667", "udpm://239.1.1.1:0", "udpm://239.1.1.1:7667?ttl=256"]
)
def test_a_bad_url_is_refused_before_any_socket_is_opened(url):
    with pytest.raises(InputError, match="lcm_url"):
        link.Link(url, "A", "B")
    assert link.LOCAL_URL.endswith("ttl=0")


def test_the_robot_trots_and_damps_whatever_fails(tmp_path):
    foreign.gym_model("mini_cheetah")
    if subprocess.run(["unshare", "-rn", "sh", "-c", NETWORK], capture_output=True).returncode:
        pytest.skip("cannot make a network namespace")
    with free_domain() as domain_id:
        inside = [sys.executable, __file__, tmp_path, str(domain_id)]
        subprocess.run(
            ["unshare", "-rn", "sh", "-c", f'{NETWORK} && exec "$@"', "-", *inside],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            check=True,
        )


def trot_and_fail(domain):
    robot = Cheetah(domain, load_robot(), foreign.gym_model("mini_cheetah"))
    probe = robot.probe
    robot.launch(driver="cheetah")
    robot.stand_up(DRIVER)
    probe.drive(0.5)
    robot.assert_trots(0.5)
    probe.drive(0.0)
    robot.run_for(1.5)  # it is to stand up again, so it must not sink in mid-stride

    robot.is_deaf, robot.is_linked, robot.lockstep = True, False, False
    robot.run_for(0.06)
    assert robot.is_damping()
    robot.assert_damps()
    robot.is_deaf, robot.is_linked = False, True
    robot.run_until(lambda: probe.mode == "passive", "the controller give up")

    def with_a_second_robot():
        robot.publish(*robot.plant.sense(), session=1)
        return "only one robot" in probe.status(DRIVER)[0]

    robot.run_until(with_a_second_robot, "the second robot")
    robot.stand_up(DRIVER)
    probe.kill("mpc")
    robot.run_until(lambda: probe.mode == "holding", "the robot hold its stand")
    probe.kill("onboard")
    robot.lockstep = False
    robot.run_for(0.06)
    assert robot.is_damping()
    robot.assert_damps()


if __name__ == "__main__":
    from pathlib import Path

    with Domain(Path(sys.argv[1]), int(sys.argv[2])) as inner:
        trot_and_fail(inner)
