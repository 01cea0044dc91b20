"""The names that an OrthoRaModel's pickle from release 0.1 asks for. Nothing else imports this."""

import functools
from typing import Any

import numpy as np

from mcrim_fast.baselines.multi_user import OrthoRaModel, Shuffled
from mcrim_fast.support.arrays import Indices

__all__ = ["OrthoRaModel"]


def _inverse(order: Indices, _chips: int) -> Indices:
    return np.argsort(order)


class _User(Shuffled):
    def __init__(self, sf: int, orders: Indices) -> None:
        super().__init__({"sf": sf, "orders": orders}, [functools.partial(_inverse, order) for order in orders])

    def __setstate__(self, state: dict[str, Any]) -> None:
        _User.__init__(self, state["_lora"].sf, state["_orders"])
