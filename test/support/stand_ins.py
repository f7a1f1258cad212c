"""Simulated robots that speak a driver's wire format, and refuse what is not exactly that.

In `lockstep` they wait for the controller's answers, so that a busy computer changes nothing.
Otherwise they run on, as they must while no answer is expected.
"""

import ctypes
import importlib
import json
import subprocess
import sys
import sysconfig
import time
from functools import cache

import filling
import numpy as np
import rclpy
from harness import NEWEST, PATIENCE_S
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu, JointState

from msddp_mpc import msg
from msddp_mpc.messages import convert
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.paths import data_path
from msddp_mpc.quadruped.safety import tilt_rad
from msddp_mpc.quadruped.signals import TICK_S, JointCommand
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.launching import plan
from msddp_mpc.ros.nodes.base import LATCHED
from msddp_mpc.sim.plants.plant import Plant

_RUN_ON_S, _FIRST_WAIT_S = 0.003, 0.5


class StandIn:
    """Like most motors, these keep their last command for ever. `loop` is that command."""

    def __init__(self, domain, robot, file=None):
        self.domain, self.plant = domain, Plant(robot, start="lying", file=file)
        self.loop, self.answers, self.is_linked = np.zeros((5, 12)), 0, True
        self.probe, self.lockstep, self._wait_s = domain.robot(), False, _FIRST_WAIT_S
        self._commands, self._policy_tick, self._ticks = 0, 0, 0
        self.probe.node.create_subscription(
            msg.JointCommand, "joint_command", self._on_joint_command, NEWEST, raw=True
        )
        self.probe.node.create_subscription(msg.Policy, "policy", self._on_policy, NEWEST, raw=True)

    def launch(self, **arguments):
        """Start what robot.launch.py would, with timeouts that allow for our slowness."""
        self.table = {n.name: n for n in plan.Launch("robot", arguments).processes()}
        for name, node in self.table.items():
            self.table[name] = node.given(timeout_s=1.0)
            self.probe.start(self.table[name])

    def node(self, name):
        node = rclpy.create_node(name, context=self.domain.context)
        self.domain.callback(node.destroy_node)
        self.domain.executor.add_node(node)
        return node

    def _on_policy(self, serialized):
        assert raw_stamp_s(serialized) > 0
        self._policy_tick = self._ticks

    def _on_joint_command(self, _):
        self._commands += 1

    def receive(self):
        self.domain.executor.spin_once(timeout_sec=0.002)

    def take(self, loop):
        assert np.isfinite(loop).all()
        assert (np.abs(loop[0]) <= self.plant.robot.torque_limits + 1e-4).all()
        self.loop, self.answers = loop, self.answers + 1

    def tick(self):
        imu, joints = self.plant.sense()
        loop = self.loop
        if self.is_linked:
            self.publish(imu, joints)
        self._await_answer()
        self.plant.step(JointCommand(0.0, loop[0], np.zeros(4), loop))
        self._ticks += 1
        return self.plant.truth()

    def _await_answer(self):
        """A sample can be lost, so each wait is bounded. But each miss doubles the next wait.

        A stall of the controller thus costs a few ticks, and not a gap that would make it give up.
        A starved driver damps by itself, so only a `joint_command` shows that the controller ran.
        """
        answers, commands = self.answers, self._commands
        awaits_policy = "mpc" in self.probe.processes.running

        def is_answered():
            return self.answers > answers and self._commands > commands

        deadline = time.monotonic() + (self._wait_s if self.lockstep else _RUN_ON_S)
        while time.monotonic() < deadline and (
            not is_answered() or (awaits_policy and self._ticks > self._policy_tick + 10)
        ):
            self.receive()
        self._wait_s = 2 * self._wait_s if self.lockstep and not is_answered() else _FIRST_WAIT_S
        assert self._wait_s < 2 * PATIENCE_S, f"the controller does not answer\n{self.probe.log}"

    def run_for(self, duration_s):
        return [self.tick() for _ in range(round(duration_s / TICK_S))]

    def run_until(self, condition, what):
        self.probe.wait(lambda: self.run_for(0.02) and condition(), what)

    def run_until_said(self, name, text):
        self.run_until(lambda: text in self.probe.status(name)[0], f"{name}: {text}")

    def stand_up(self, driver, ask=None):
        self.lockstep = False
        self.run_until(lambda: self.probe.status(driver)[0] == "ok", "the driver")
        self.run_until(lambda: self._ticks < self._policy_tick + 20, "the MPC")
        self.lockstep = True
        self.run_for(0.1)
        assert self.probe.mode == "passive" and self.is_damping()
        assert ask() if ask else self.probe.call("stand_up").success
        self.run_until(lambda: self.probe.mode == "active", "the MPC take over")

    def assert_trots(self, speed):
        self.run_for(0.9)
        trot = self.run_for(0.7)
        assert abs(np.mean([body.linear_velocity_body[0] for body in trot]) - speed) < 0.1
        assert max(tilt_rad(body.quaternion_xyzw) for body in trot) < 0.15
        assert self.loop[3].any()  # the motors' own loop is used

    def is_damping(self):
        return not self.loop[[0, 2, 3]].any() and self.loop[4].min() > 0.3

    def assert_damps(self):
        """And has sunk soon after."""
        self.lockstep = False
        self.probe.wait(lambda: self.idle() or self.is_damping(), "damping")
        self.run_until(lambda: self.height() < 0.6, "the robot sink")
        assert self.is_damping()

    def idle(self):
        """What the robot does while we wait for wall time."""

    def height(self):
        return self.plant.truth().position_world[2] / self.plant.robot.stand_height


class _MotorCmd(ctypes.Structure):
    _fields_ = (
        ("mode", ctypes.c_uint8),
        ("values", ctypes.c_float * 5),
        ("reserve", ctypes.c_uint32 * 3),
    )


class LowCmdStruct(ctypes.Structure):
    """Laid out by ctypes, as a C compiler does."""

    _fields_ = (
        ("head", ctypes.c_uint8 * 4),
        ("sn_and_version", ctypes.c_uint32 * 4),
        ("bandwidth", ctypes.c_uint16),
        ("motors", _MotorCmd * 20),
        ("bms_remote_led_fan_gpio", ctypes.c_uint8 * 59),
        ("reserve", ctypes.c_uint32),
        ("crc", ctypes.c_uint32),
    )


@cache
def _crc_of_byte(value):
    value <<= 24
    for _ in range(8):
        value = (value << 1 ^ (0x04C11DB7 if value >> 31 else 0)) & 0xFFFFFFFF
    return value


def plain_crc(low_cmd):
    """From the polynomial, high bit first."""
    packed = LowCmdStruct(head=(*low_cmd.head, low_cmd.level_flag, low_cmd.frame_reserve))
    for ours, motor in zip(packed.motors, low_cmd.motor_cmd, strict=True):
        ours.mode, ours.values = motor.mode, (motor.q, motor.dq, motor.tau, motor.kp, motor.kd)
    crc = 0xFFFFFFFF
    for byte in np.frombuffer(packed, "<u4")[:-1].astype(">u4").tobytes():
        crc = (crc << 8 & 0xFFFFFFFF) ^ _crc_of_byte(crc >> 24 ^ byte)
    return crc


def loop_of(low_cmd):
    assert (*low_cmd.head, low_cmd.level_flag) == (0xFE, 0xEF, 0xFF)
    assert low_cmd.crc == plain_crc(low_cmd)
    assert all(motor.mode == 1 for motor in low_cmd.motor_cmd)
    assert not any(motor.kp or motor.kd or motor.tau for motor in low_cmd.motor_cmd[12:])
    return np.array([(m.tau, m.q, m.dq, m.kp, m.kd) for m in low_cmd.motor_cmd[:12]]).T


class Go2(StandIn):
    """With `sport_mode`, it has a motion switcher too. Its tick is about to wrap."""

    def __init__(self, domain, robot, file=None, sport_mode=None):
        super().__init__(domain, robot, file)
        self.types, api, node = (
            *map(foreign_messages, ("unitree_go", "unitree_api")),
            self.node("go2"),
        )
        self.state, self.sport_mode, self.requests = self.types.LowState(), sport_mode, []
        self.shown_angles = None  # in place of the plant's
        for motor in self.state.motor_state[:12]:
            motor.mode, motor.lost = 1, 12
        self._states = node.create_publisher(self.types.LowState, "lowstate", NEWEST)
        node.create_subscription(self.types.LowCmd, "lowcmd", lambda m: self.take(loop_of(m)), 1)
        if sport_mode is not None:
            self._responses = node.create_publisher(api.Response, "api/motion_switcher/response", 9)
            for name in ("motion_switcher", "sport"):
                node.create_subscription(api.Request, f"api/{name}/request", self._on_request, 9)

    def _on_request(self, request):
        if (api_id := request.header.identity.api_id) != 1001:
            self.requests.append(api_id)
        if api_id == 1003:
            self.sport_mode = ""
        response = self._responses.msg_type(data=json.dumps({"name": self.sport_mode}))
        response.header.identity = request.header.identity
        self._responses.publish(response)

    def hold(self, *buttons, left_y=0.0):
        bits = sum(1 << {"start": 2, "L2": 5, "A": 8, "B": 9, "X": 10}[name] for name in buttons)
        self.state.wireless_remote[2:4] = list(bits.to_bytes(2, "little"))
        self.state.wireless_remote[20:24] = list(np.float32(left_y).tobytes())

    def press(self, *buttons):
        for held in (buttons, ()):
            self.hold(*held)
            self.run_for(0.02)
        return True

    def publish(self, imu, joints):
        state, sensed = self.state, self.state.imu_state
        state.tick = (2**32 - 3000 + round(joints.time * 1000)) % 2**32
        sensed.quaternion[:] = np.roll(imu.quaternion_xyzw, 1)
        sensed.gyroscope[:], sensed.accelerometer[:] = (
            imu.angular_velocity_body,
            imu.acceleration_body,
        )
        angles = joints.positions if self.shown_angles is None else self.shown_angles
        for motor, q, dq in zip(state.motor_state, angles, joints.velocities, strict=False):
            motor.q, motor.dq = float(q), float(dq)
        self._states.publish(state)


class Gpios(StandIn):
    """ros2_control with a GpioCommandController named `legs`."""

    INTERFACES = ("effort", "position", "velocity", "gain_kp", "gain_kd")

    def __init__(self, domain, robot):
        super().__init__(domain, robot)
        self._names, node = list(robot.joint_names), self.node("controller_manager")
        self._managers = foreign_messages("controller_manager_msgs")
        self._activity = node.create_publisher(
            self._managers.ControllerManagerActivity, "~/activity", LATCHED
        )
        self._joints = node.create_publisher(JointState, "joint_states", 1)
        self._imu = node.create_publisher(Imu, "imu/data", 1)
        self.legs = self.node("legs")
        for name in self._names:
            key = f"command_interfaces.{name}.interfaces"
            self.legs.declare_parameter(key, sorted(self.INTERFACES))
        kind = foreign_messages("control_msgs").DynamicInterfaceGroupValues
        self.legs.create_subscription(kind, "~/commands", self._on_commands, 1)

    def set_interfaces(self, joint, names):
        self.legs.set_parameters([Parameter(f"command_interfaces.{joint}.interfaces", value=names)])

    def set_state(self, label):
        entry = self._managers.NamedLifecycleState(name="legs")
        entry.state.label = label or ""
        self._activity.publish(self._activity.msg_type(controllers=[entry] if label else []))

    def _on_commands(self, message):
        values = {
            (joint, name): value
            for joint, each in zip(message.interface_groups, message.interface_values, strict=True)
            for name, value in zip(each.interface_names, each.values, strict=True)
        }
        assert len(values) == 60
        self.take(np.array([[values[j, name] for j in self._names] for name in self.INTERFACES]))

    def publish(self, imu, joints):
        sensed, state = Imu(), JointState(name=self._names)
        filling.write_imu(sensed, imu)
        filling.write_joints(state, joints)
        for publisher, message in ((self._imu, sensed), (self._joints, state)):
            convert.write_stamp(message.header.stamp, 1 + joints.time)
            publisher.publish(message)


_SHIM = """
#include <cstring>
#include "pass_through.h"
extern "C" {
const char* url(int* argc, char** argv) { return take_lcm_url(*argc, argv); }
void* create(int64_t session) { return new PassThrough(session); }
int take(PassThrough* core, const char* data, int size, int64_t now_us) {
  msddp_command_t command;
  if (command.decode(data, 0, size) != size) return 0;
  core->take(command, now_us);
  return 1;
}
void command(PassThrough* core, int64_t now_us, float* loop) {
  const msddp_command_t& c = core->command(now_us);
  for (const float* row : {c.feedforward, c.positions, c.velocities, c.stiffness, c.damping}) {
    memcpy(loop, row, 48);
    loop += 12;
  }
}
}
"""


class PassThrough:
    """resource/cheetah/pass_through.h, with the types as lcm-gen makes them."""

    def __init__(self, folder, session):
        source, self.session = data_path("resource/cheetah"), session
        generate = [f"{sys.prefix}/bin/lcm-gen", "-p", "-x", *source.glob("*.lcm")]
        subprocess.run(generate, cwd=folder, check=True)
        (folder / "shim.cpp").write_text("#include <initializer_list>" + _SHIM)
        includes = [
            f"-I{path}" for path in (source, folder, sysconfig.get_path("platlib") + "/include")
        ]
        build = [
            "c++",
            "-std=c++14",
            "-Wall",
            "-shared",
            "-fPIC",
            *includes,
            "shim.cpp",
            "-oshim.so",
        ]
        subprocess.run(build, cwd=folder, check=True)
        sys.path.append(str(folder))
        self.State, self.Command = (
            getattr(importlib.import_module(name), name)
            for name in ("msddp_state_t", "msddp_command_t")
        )
        self._library = ctypes.CDLL(str(folder / "shim.so"))
        self._library.create.restype = ctypes.c_void_p
        self._core = ctypes.c_void_p(self._library.create(ctypes.c_int64(session)))

    def url(self, *arguments):
        """The URL for this command line, and the arguments that are left for MIT's code."""
        argc, argv = ctypes.c_int(len(arguments)), (ctypes.c_char_p * len(arguments))(*arguments)
        self._library.url.restype = ctypes.c_char_p
        return self._library.url(ctypes.byref(argc), argv), argv[: argc.value]

    def take(self, data, now_us):
        assert self._library.take(self._core, data, len(data), ctypes.c_int64(now_us))

    def loop(self, now_us):
        loop = np.zeros((5, 12), np.float32)
        self._library.command(self._core, ctypes.c_int64(now_us), loop.ctypes)
        return loop.astype(float)


class Cheetah(StandIn):
    """It multicasts, so it needs a network namespace of its own."""

    def __init__(self, domain, robot, file=None):
        import lcm

        super().__init__(domain, robot, file)
        self.core, self._now_us = PassThrough(domain.folder, 2**40 + 7), 0
        self._lcm = lcm.LCM("udpm://239.255.76.67:7667?ttl=0")
        self._lcm.subscribe("MSDDP_COMMAND", self._on_command)
        self.is_deaf = False

    def _on_command(self, _, data):
        if not self.is_deaf:
            self.core.take(data, self._now_us)
            self.answers += 1

    def receive(self):
        self._lcm.handle_timeout(1)
        while self._lcm.handle_timeout(0):  # or old commands would pass for answers to new samples
            pass
        self.domain.executor.spin_once(timeout_sec=0)

    def tick(self):
        self._now_us += 2000
        self.loop = self.core.loop(self._now_us)
        return super().tick()

    def idle(self):
        self.tick()

    def publish(self, imu, joints, session=None):
        state = self.core.State()
        state.session, state.time_us = session or self.core.session, self._now_us
        state.quaternion_xyzw, state.positions = imu.quaternion_xyzw, joints.positions
        state.angular_velocity, state.velocities = imu.angular_velocity_body, joints.velocities
        state.acceleration = imu.acceleration_body
        self._lcm.publish("MSDDP_STATE", state.encode())
