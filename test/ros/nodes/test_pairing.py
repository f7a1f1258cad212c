import numpy as np
import pytest

from msddp_mpc.errors import InputError
from msddp_mpc.ros.nodes.inputs import Pairing


def paired(events):
    steps = []
    pairing = Pairing(lambda lead, partner: steps.append((lead, partner)))
    for stream, stamp in events:
        getattr(pairing, stream)(stamp, stamp)
    return steps


def test_streams_with_the_same_stamps_are_paired_whichever_comes_first():
    random = np.random.default_rng(0)
    events = [(s, t) for t in range(100) for s in random.permutation(["lead", "partner"])]
    assert paired(events)[2:] == [(t, t) for t in range(2, 100)]


@pytest.mark.parametrize("partner_first", [False, True])
@pytest.mark.parametrize(("every", "offset"), [(2, 0), (5, 0), (1, 0.5), (1, -3)])
def test_a_partner_with_its_own_rate_or_stamps_costs_no_step(every, offset, partner_first):
    events = []
    for t in range(50):
        tick = [("lead", t), ("partner", t + offset)][: 2 if t % every == 0 else 1]
        events += tick[::-1] if partner_first else tick
    assert [lead for lead, _ in paired(events)] == list(range(50))


def test_a_partner_that_dies_costs_one_step_and_a_frozen_stamp_is_refused():
    events = [(s, t) for t in range(5) for s in ("lead", "partner")]
    assert paired([*events, ("lead", 5), ("lead", 6), ("lead", 7)])[5:] == [(6, 4), (7, 4)]
    with pytest.raises(InputError, match="does not advance"):
        paired([("lead", 1)] * 20)


def test_late_and_repeated_stamps_cost_no_other_step():
    random = np.random.default_rng(0)
    stamps = 2 * np.arange(2000) - random.choice(3, 2000, p=[0.85, 0.14, 0.01])
    events = []
    for tick, stamp in enumerate(stamps):
        events += [("lead", stamp), ("partner", 2 * tick)][:: random.choice([-1, 1])]
    assert [lead for lead, _ in paired(events)] == sorted(set(stamps))
