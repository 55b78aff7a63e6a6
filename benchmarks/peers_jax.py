"""Peers in JAX: a hand-written scan, and Diffrax."""

from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers_arrays import two_newton_iterations
from benchmarks.problems import PATHS, Solve

jax.config.update("jax_enable_x64", True)

_BLOCK = 100  # steps whose increments are drawn at once


@partial(jax.jit, static_argnums=1)
def _scan(h: float, steps: int, key: Any) -> Any:
    def block(x: Any, key: Any) -> tuple[Any, None]:
        increments = jnp.sqrt(h) * jax.random.normal(key, (_BLOCK, PATHS))
        return jax.lax.scan(lambda y, dB: (two_newton_iterations(y, dB, h), None), x, increments)[0], None

    return jax.lax.scan(block, jnp.ones(PATHS), jax.random.split(key, steps // _BLOCK))[0]


def scan(work: str) -> Solve:
    return lambda step, steps, seed: np.asarray(_scan(step, steps, jax.random.key(seed)))


@partial(jax.jit, static_argnums=1)
def _diffrax(h: float, steps: int, key: Any) -> Any:
    def one(key: Any) -> Any:
        noise = diffrax.ControlTerm(lambda t, y, _: y, diffrax.UnsafeBrownianPath((), key))
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, _: y - y**3), noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0.0, h * steps, h, jnp.ones(()), **options).ys

    return jax.vmap(one)(jax.random.split(key, PATHS))


def explicit_euler(work: str) -> Solve:
    return lambda step, steps, seed: np.asarray(_diffrax(step, steps, jax.random.key(seed)))
