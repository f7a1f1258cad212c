"""Multiple-shooting DDP as model predictive control for quadrupeds."""

from pkgutil import extend_path

# The generated `msg` and `srv` packages live in another folder of the same name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.3.0"
__all__ = ["__version__"]
