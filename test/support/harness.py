"""Real nodes in their own processes and ROS domain, and a node of the test's to talk to them.

Tests wait for conditions or for simulated time. Wall time only bounds the wait.
"""

import gc
import os
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String
from std_srvs.srv import Trigger

from msddp_mpc.messages.raw import raw_body
from msddp_mpc.ros.launching import graph, processes
from msddp_mpc.ros.nodes.base import LATCHED
from msddp_mpc.settings.config import Config

PATIENCE_S = float(os.environ.get("MSDDP_MPC_TEST_PATIENCE_S", 120))
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
# Fast DDS can go on writing to a killed process's shared memory, and never reach its successor.
WITHOUT_SHARED_MEMORY = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
    "FASTRTPS_DEFAULT_PROFILES_FILE": str(Path(__file__).with_name("udp_on_loopback.xml")),
}


def simulation(config=None, common=None, **bridge):
    """The node table of a simulation, by name."""
    return {n.name: n for n in graph.mujoco_nodes(config or Config(), common or {}, bridge)}


def shared(nodes):
    """The processes of a node table, as they are by default."""
    return graph.share_a_process(list(nodes.values()))


def remapped(node, **remappings):
    return node.remapped(remappings)


class Domain(ExitStack):
    """A ROS domain for one test. Leaving it ends every node."""

    def __init__(self, folder, domain_id=None):
        super().__init__()
        gc.freeze()  # a full collection of what earlier tests have left would stall a link
        self.callback(gc.unfreeze)
        self.folder = folder
        self.id = domain_id or self.enter_context(processes.free_domain())
        self.environment = processes.local_environment(self.id) | {"ROS_LOG_DIR": str(folder)}
        self.context = rclpy.Context()
        self.context.init(domain_id=self.id, initialize_logging=False)
        self.callback(self.context.try_shutdown)
        self.executor = SingleThreadedExecutor(context=self.context)

    def robot(self, *nodes, namespace=""):
        robot = Probe(self, namespace)
        for node in nodes:
            robot.start(node)
        return robot


class Probe:
    """Starts, watches and commands the nodes of one namespace."""

    def __init__(self, domain, namespace):
        self._domain, self._prefix = domain, f"/{namespace}/".replace("//", "/")
        self._log = domain.folder / f"nodes_{namespace}.log"
        self.processes = domain.enter_context(processes.Processes(domain.environment, namespace))
        self.node = rclpy.create_node(
            "probe", namespace=namespace, context=domain.context, start_parameter_services=False
        )
        domain.callback(self.node.destroy_node)
        domain.executor.add_node(self.node)
        self.modes, self._statuses, self._truth, self._clients = [], {}, None, {}
        self.node.create_subscription(String, "mode", lambda m: self.modes.append(m.data), LATCHED)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)
        self._truth_subscription = self.node.create_subscription(
            Odometry, "ground_truth/odom", self._on_truth, NEWEST, raw=True
        )
        self._cmd_vel, self._has_killed = None, False

    def _on_diagnostics(self, message):
        self._statuses.update({status.name: status for status in message.status})

    def _on_truth(self, serialized):
        self._truth = serialized

    def start(self, node):
        if self._has_killed:
            node = replace(node, environment={**node.environment, **WITHOUT_SHARED_MEMORY})
        with self._log.open("a") as log:
            self.processes.start(node, log)

    def kill(self, name):
        process, self._has_killed = self.processes.running.pop(name), True
        process.kill()
        process.wait()

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    @property
    def mode(self):
        return self.modes[-1] if self.modes else None

    @property
    def truth(self):
        self.wait(lambda: self._truth, "ground truth")
        return raw_body(self._truth)

    def status(self, name):
        """A node's last diagnostic message, and its figures."""
        status = self._statuses.get(self._prefix + name)
        return (status.message, {v.key: v.value for v in status.values}) if status else ("", {})

    def wait(self, condition, what):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, f"never saw {what}\n{self.log}"
            assert not self.processes.ended(), f"{self.processes.ended()} ended\n{self.log}"
            self._domain.executor.spin_once(timeout_sec=0.02)
        return result

    def wait_for_mode(self, mode):
        self.wait(lambda: self.mode == mode, f"mode {mode}")

    def wait_for_problem(self, name, text):
        """Until the node names it, both in its diagnostics and in its log."""
        self.wait(lambda: text in self.status(name)[0] and text in self.log, f"{name}: {text}")

    def run_for(self, duration_s):
        """Let simulated time pass. Returns samples of the truth."""
        samples = [self.truth]

        def is_over():
            if (sample := self.truth).time != samples[-1].time:
                samples.append(sample)
            return samples[-1].time >= samples[0].time + duration_s

        self.wait(is_over, f"{duration_s} s pass")
        return samples

    def speed_over(self, duration_s):
        """The mean speed over the ground."""
        first, *_, last = self.run_for(duration_s)
        return np.hypot(*(last.position_world - first.position_world)[:2]) / (
            last.time - first.time
        )

    def drive(self, vx):
        """Keep publishing this speed, or stop publishing if it is None."""
        if self._cmd_vel is None:
            self._cmd_vel = self.node.create_publisher(Twist, "cmd_vel", 10)
            self.node.create_timer(0.05, self._repeat_speed)
        self._vx = vx

    def _repeat_speed(self):
        if self._vx is not None:
            message = Twist()
            message.linear.x = float(self._vx)
            self._cmd_vel.publish(message)

    def collect(self, kind, topic, qos=NEWEST):
        messages = []
        self.node.create_subscription(kind, topic, lambda m: messages.append(m), qos)
        return messages

    def publisher(self, kind, topic, subscribers=1, qos=10):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= subscribers, f"readers of {topic}")
        return publisher

    def call(self, name, kind=Trigger, /, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        self.wait(self._clients[name].service_is_ready, f"service {name}")
        future = self._clients[name].call_async(kind.Request(**fields))
        self.wait(future.done, f"an answer from {name}")
        return future.result()

    def set(self, name, values):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        service = f"{name}/set_parameters_atomically"
        return self.call(service, SetParametersAtomically, parameters=parameters).result

    def get(self, name, key):
        answer = self.call(f"{name}/get_parameters", GetParameters, names=[key])
        return parameter_value_to_python(answer.values[0])
