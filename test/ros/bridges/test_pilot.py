"""The commands that the MuJoCo bridge gives."""

from concurrent.futures import Future
from types import SimpleNamespace

from msddp_mpc.ros.bridges.mujoco.playback import Pilot
from msddp_mpc.sim.scenarios.scenario import Command


def test_a_lost_answer_holds_up_no_later_command_and_a_late_one_is_heard():
    calls, told = {}, []

    def create_client(kind, name):
        return SimpleNamespace(
            srv_type=kind,
            service_is_ready=lambda: True,
            call_async=lambda request: calls.setdefault(name, Future()),
        )

    node = SimpleNamespace(create_publisher=lambda *_: None, create_client=create_client)
    pilot = Pilot(node, False, told.append)
    pilot.obey(Command(time=0, gait="bound"))
    pilot.obey(Command(time=0, jump=0.3))
    pilot.update(0.0)
    assert list(calls) == ["set_gait"]
    pilot.update(0.3)
    assert list(calls) == ["set_gait", "jump"]
    calls["set_gait"].set_result(SimpleNamespace(success=False, message="no"))
    assert told == ["the command at 0 s was refused: no"] and pilot.answers.stamp_s < 0
    calls["jump"].set_result(SimpleNamespace(success=True))
    assert pilot.answers.stamp_s > 0
