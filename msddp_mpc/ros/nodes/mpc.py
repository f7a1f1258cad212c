"""The `mpc` node: state and commands in, `policy` out."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, Twist, TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import raw_stamp_ns, raw_stamp_s
from msddp_mpc.messages.convert import read_pose, read_velocity
from msddp_mpc.messages.journal import JournaledMpc
from msddp_mpc.messages.policy import write_policy
from msddp_mpc.messages.raw import BodyReader, JointReader
from msddp_mpc.mpc.commands import Command
from msddp_mpc.mpc.user_terms import with_term_values
from msddp_mpc.msg import ContactReport, LegReport, Policy
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.quadruped.reference.knot import user_terms
from msddp_mpc.quadruped.signals import BodyState, Joints, Recent
from msddp_mpc.ros.nodes.base import LATCHED, WARN, BaseNode, take_cycle_times
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.nodes.ground import GroundTopics
from msddp_mpc.ros.nodes.inputs import SILENCE_S, Pairing
from msddp_mpc.ros.nodes.markers import PlanMarkers
from msddp_mpc.settings.config import Config


class MpcNode(BaseNode):
    """Solves whenever a state arrives and a cycle is due by its stamp. It reads no clock."""

    def __init__(self) -> None:
        super().__init__("mpc", ("solver", "mpc", "weights", "gait", "command", "terms"))
        stamped = self.fixed("enable_stamped_cmd_vel", False, "Take TwistStamped on cmd_vel.")
        self._mpc = JournaledMpc(self.robot, self.config, self.journal_writer(), self._terms)
        self._pairing = Pairing(self._on_sample)
        self._recent: Recent[bytes] = Recent()
        self._state_time = self._commanded_at = math.nan
        self._moving = False
        self._cycle_times_s: list[float] = []
        self._failures, self._failure, self._failed_at = 0, "", -math.inf
        self._cost = self._defect = 0.0
        self._publisher = self.create_publisher(Policy, "policy", STREAM)
        self._markers = PlanMarkers(self, self._mpc.plan)
        self.serve_commands("mpc", self._obey)
        self.create_subscription(String, "mode", self._on_mode, LATCHED)
        self._take_reports(LegReport, "leg_report", self._mpc.set_legs)
        self._take_reports(ContactReport, "contact_report", self._mpc.set_contacts)
        self.listen(TwistStamped if stamped else Twist, "cmd_vel", self._on_cmd_vel, required=False)
        self.listen(Pose, "body_pose", self._on_pose, required=False)
        self._ground = GroundTopics(self, self._mpc)
        # Most samples fall between cycles, so they are left undecoded.
        self.listen(Odometry, "odom", self._on_odom, raw=True)
        self._read_body = BodyReader(self.robot)
        self._read_joints = JointReader(self.robot.joint_names)
        # Our estimate comes right after its joint sample. A user's may need an older one.
        is_ours = self.config.estimator.source == "sensors"
        self._joint_input = self.listen_to_joints(self._on_joints, raw=True, polled=is_ours)

    def complete(self, config: Config) -> Config:
        self._terms = user_terms(config.mpc.terms)
        return with_term_values(self._terms, config)

    def _obey(self, command: Command, *values: Any) -> str:
        if command.parameter:
            self.live_config.set({command.parameter: values[0]})
            return ""
        return command.run(self._mpc, *values)[1]

    def _take_reports(self, kind: Any, topic: str, take: Callable[..., None]) -> None:
        """Call `take` with the fields of each message, in their order."""

        def on_report(message: Any) -> None:
            values = (getattr(message, name) for name in kind.get_fields_and_field_types())
            try:
                take(*(np.asarray(value).tolist() for value in values))
            except InputError as error:
                self.get_logger().warning(f"{topic} is ignored: {error}", throttle_duration_sec=5.0)

        self.create_subscription(kind, topic, on_report, LATCHED)

    def _on_mode(self, message: Any) -> None:
        self._mpc.set_mode(message.data)

    def _on_cmd_vel(self, message: Any) -> None:
        self._obey(COMMANDS["set_velocity"], *read_velocity(message))
        self._commanded_at, self._moving = self._state_time, True

    def _on_pose(self, message: Any) -> None:
        self._obey(COMMANDS["set_pose"], *read_pose(message))

    def _on_odom(self, serialized: bytes) -> None:
        self.stamp_s = stamp_s = raw_stamp_s(serialized)
        if self._mpc.due(stamp_s):
            self._joint_input.poll()
        self._pairing.lead(stamp_s, serialized)

    def _on_joints(self, serialized: bytes) -> None:
        self._read_joints.check(serialized)
        self._recent.add(stamp_s := raw_stamp_s(serialized), serialized)
        self._pairing.partner(stamp_s, serialized)

    def _on_sample(self, odom: bytes, joint_state: bytes | None) -> None:
        self._state_time = raw_stamp_s(odom)
        if math.isnan(self._commanded_at):
            self._commanded_at = self._state_time
        if joint_state is None or not self._mpc.due(self._state_time):
            return
        started = time.perf_counter()
        joints = self._read_joints(self._recent.nearest(self._state_time))
        self._cycle(raw_stamp_ns(odom), self._read_body(odom), joints, started)
        self._mpc.tend()

    def _cycle(self, stamp_ns: int, body: BodyState, joints: Joints, started: float) -> None:
        timeout_s = self.config.command.timeout_s or math.inf
        if self._moving and not 0 <= body.time - self._commanded_at <= timeout_s:
            self._mpc.set_velocity(0.0, 0.0, 0.0)
            self._moving = False
        policy = self._mpc.step(body, joints)
        if policy is None:
            self._failures += 1
            self._failure, self._failed_at = self._mpc.fault, time.monotonic()
            return
        self._cycle_times_s.append(time.perf_counter() - started)
        self._publisher.publish(write_policy(stamp_ns, policy, self._cycle_times_s[-1]))
        self._cost, self._defect = float(policy.cost), float(policy.defect)
        self.steps += 1
        self._markers.send(body.time)
        self._ground.after_cycle(body, joints)

    def configure(self, config: Config) -> None:
        self._mpc.configure(config)

    def health(self) -> list[tuple[bytes, str]]:
        recent = time.monotonic() < self._failed_at + SILENCE_S
        failures = [f"no policy: {self._failure}"] if recent else []
        texts = (
            *failures,
            self._read_body.warning,
            *self._ground.warnings,
            *self._mpc.warnings.values(),
        )
        return [(WARN, text) for text in texts if text]

    def figures(self) -> dict[str, Any]:
        return {
            **take_cycle_times(self._cycle_times_s),
            "cost": self._cost,
            "defect": self._defect,
            "failed_solves": self._failures,
            "gait": self.config.gait.name,
        }

    def destroy_node(self) -> None:
        self._ground.close()
        super().destroy_node()

    def halt(self) -> None:
        self._mpc.flush()
