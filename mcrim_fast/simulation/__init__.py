"""Monte Carlo error rates, with intervals and checkpoints, on threads or on a Dask cluster."""

from mcrim_fast.simulation.curve import Curve
from mcrim_fast.simulation.schemes import MultiUserScheme, Scheme
from mcrim_fast.simulation.sweep import simulate

__all__ = ["Curve", "MultiUserScheme", "Scheme", "simulate"]
