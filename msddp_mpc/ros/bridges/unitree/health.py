"""What a LowState says of the motors' and the battery's health."""

from collections import deque
from collections.abc import Sequence

from msddp_mpc.ros.bridges.unitree.wire import LowState
from msddp_mpc.ros.nodes.base import ERROR, WARN

_WARM_C, _HOT_C = 70, 80
_LOW_PERCENT, _EMPTY_PERCENT = 20, 10
_MOST_LOST = 25  # messages within `_WINDOW`; a healthy motor loses up to 12 in all
_WINDOW = 10  # calls, which come ten times a second


class Health:
    """Names each motor that has a fault, is off, loses messages or is hot, and a low battery."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        self._names, self._lost = joint_names, deque[list[int]](maxlen=_WINDOW)

    def problems(self, state: LowState, is_driven: bool) -> list[tuple[bytes, str]]:
        """Each with its diagnostic level. `is_driven` says if our commands go to the motors."""
        motors, found = state.motors(), []
        self._lost.append(motors["lost"].tolist())
        # Unitree's Python simulator leaves every mode at zero.
        should_be_on = is_driven and motors["mode"].any()
        for name, motor, lost_before in zip(self._names, motors, self._lost[0], strict=True):
            if motor["error"]:
                found.append((ERROR, f"the motor of {name} reports error {motor['error']:#x}"))
            elif should_be_on and not motor["mode"]:
                found.append((ERROR, f"the motor of {name} is off"))
            if (lost := int(motor["lost"]) - lost_before) > _MOST_LOST:
                found.append((ERROR, f"the motor of {name} has lost {lost} messages in a second"))
            if (degrees := motor["temperature_c"]) >= _WARM_C:
                level = ERROR if degrees >= _HOT_C else WARN
                found.append((level, f"the motor of {name} is hot: {degrees} C"))
        if 0 < (percent := state.charge_percent) <= _LOW_PERCENT:  # simulators say 0
            level = ERROR if percent <= _EMPTY_PERCENT else WARN
            found.append((level, f"the battery is low: {percent}%"))
        return found
