"""Targets and gains through ros2_control."""

from stand_ins import Gpios

BRIDGE = "ros2_control_bridge"


def test_the_robot_trots_and_every_state_of_its_controller_is_noticed(domain, cheetah, tmp_path):
    (tmp_path / "loop.yaml").write_text("low_level: {motor_loop: true}")
    robot, knee = Gpios(domain, cheetah), cheetah.joint_names[2]
    robot.set_interfaces(knee, ["effort", "position", "velocity", "kp"])
    robot.launch(controller="legs", config=str(tmp_path / "loop.yaml"))
    robot.run_until_said(BRIDGE, "but no kd or gain_kd")
    robot.set_interfaces(knee, list(robot.INTERFACES))
    for label, said in ((None, "it is not loaded"), ("inactive", "it is inactive")):
        robot.set_state(label)
        robot.run_until_said(BRIDGE, said)
    assert "it is inactive" in robot.probe.call("stand_up").message

    robot.set_state("active")
    robot.stand_up(BRIDGE)
    robot.probe.drive(0.5)
    robot.assert_trots(0.5)
    robot.probe.drive(0.0)
    robot.run_for(1.5)  # in mid-stride, a command that is held for a second could turn it over
    robot.is_linked = False
    robot.assert_damps()
    robot.is_linked = True
    robot.run_until(lambda: robot.probe.mode == "passive", "the controller give up")
    robot.stand_up(BRIDGE)
    robot.probe.kill("onboard")
    robot.assert_damps()
