"""The solver variants, outside the MPC."""

from collections.abc import Iterable

from msddp_mpc.errors import InputError
from msddp_mpc.files import validate
from msddp_mpc.settings.sources import layers
from msddp_mpc.solver import Options


def variant_options(variant: str, sets: Iterable[str] = ()) -> Options:
    """The library's defaults under a variant and --set; the MPC's own limits do not apply."""
    chosen = Options()
    for source, values in layers(variant, None, sets):
        own = {k.removeprefix("solver."): v for k, v in values.items() if k.startswith("solver.")}
        if source == "--set" and len(own) < len(values):
            raise InputError(f"--set: only solver.* applies here, not {', '.join(values)}")
        chosen = validate(Options, chosen.model_dump() | own, source)
    return chosen
