"""Modules that a user's own clock or scheme may import, under the names that release 1.0.0 gave them."""

import sys
from importlib import import_module

_NOW = {
    "arguments": "validation.arguments",
    "batches": "native.batches",
    "clocks.exponent": "clocks.laplace.exponent",
    "clocks.grid": "clocks.sampling.grid",
    "clocks.inversion": "clocks.laplace.inversion",
    "clocks.quantiles": "clocks.sampling.quantiles",
    "clocks.stable_passage": "clocks.sampling.stable_passage",
    "clocks.variates": "clocks.sampling.variates",
    "errors": "messages.errors",
    "limits": "validation.limits",
}


def keep_old_names() -> None:
    for old, new in _NOW.items():
        module = sys.modules[f"tcsde.{old}"] = import_module(f"tcsde.{new}")
        parent, _, name = f"tcsde.{old}".rpartition(".")
        setattr(sys.modules[parent], name, module)
