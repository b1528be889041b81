"""evosax's searches, alone and with the swing-up written in JAX. Compiling is never timed."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from evosax.algorithms import ARS, CR_FM_NES, PGPE, Open_ES, SimpleES, xNES
from evosax.core.optimizer import clipup

from benchmarks.timing import Timing, timed
from esgrad.policies.mlp import MLP
from esgrad.sims.swingup.model import DT, START_SPREAD, X_LIMIT, accelerations

HORIZON = 1000

Forward = Callable[[list[jax.Array]], jax.Array]
"""From the five observations, each `(P,)`, to the `(P,)` actions."""
Form = Callable[[MLP, jax.Array], Forward]


def _matrix_products(network: MLP, points: jax.Array) -> Forward:
    layers = jax.vmap(network.layers)(points)

    def forward(observations: list[jax.Array]) -> jax.Array:
        values = jnp.stack(observations, axis=1)
        for weights, biases in layers:
            values = jnp.tanh(jnp.einsum("pi,pij->pj", values, weights) + biases)
        return values[:, 0]

    return forward


def _unrolled_sums(network: MLP, points: jax.Array) -> Forward:
    layers = jax.vmap(network.layers, out_axes=-1)(points)

    def forward(values: Any) -> jax.Array:
        for weights, biases in layers:
            values = jnp.tanh(sum((w * v for w, v in zip(weights, values, strict=True)), biases))
        return values[0]

    return forward


FORMS: dict[str, Form] = {"matrix products": _matrix_products, "unrolled sums": _unrolled_sums}
"""Two ways to write the policy. Which one XLA runs faster depends on the population's size."""


def rollout(forward: Forward, starts: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns and lengths, `(P,)`, from `(4, P)` states (x, v, θ, ω)."""

    def step(carry: Any, _: None) -> tuple[Any, None]:
        x, speed, angle, spin, s, c, alive, total, length = carry
        cart, pole = accelerations(speed, spin, s, c, forward([x, speed, c, s, spin]))
        x, speed, angle, spin = (
            x + DT * speed,
            speed + DT * cart,
            angle + DT * spin,
            spin + DT * pole,
        )
        s, c = jnp.sin(angle), jnp.cos(angle)
        reward = 0.5 * (c + 1) * jnp.cos(jnp.pi / (2 * X_LIMIT) * x)
        total, length = total + jnp.where(alive, reward, 0), length + alive
        return (x, speed, angle, spin, s, c, alive & (abs(x) <= X_LIMIT), total, length), None

    size, angle = starts.shape[1], starts[2]
    tally = jnp.ones(size, bool), jnp.zeros(size), jnp.zeros(size, int)
    carry, _ = jax.lax.scan(step, (*starts, jnp.sin(angle), jnp.cos(angle), *tally), length=HORIZON)
    return carry[-2:]


def swingup_training(
    form: Form, network: MLP, popsize: int, sigma: float, lr: float, generations: int
) -> Callable[[], Timing]:
    """A run from zero as one jitted scan over generations. Its work is the live steps."""
    es, params, first = _open_es(network.size, popsize, sigma, lr)
    rest = jnp.array([0, 0, jnp.pi, 0])[:, None]

    def generation(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        ask, reset, tell = jax.random.split(key, 3)
        points, state = es.ask(ask, state, params)
        # Point i is paired with point i + P/2, and they share a start as ours do.
        starts = rest + START_SPREAD * jnp.tile(jax.random.normal(reset, (4, popsize // 2)), 2)
        returns, lengths = rollout(form(network, points), starts)
        return es.tell(tell, points, -returns, state, params)[0], lengths.sum()

    keys = jax.random.split(jax.random.key(0), generations)
    train = jax.jit(lambda *run: jax.lax.scan(generation, *run)).lower(first, keys).compile()
    return lambda: timed(lambda: np.sum(jax.block_until_ready(train(first, keys))[1]))


def ask_and_tell(size: int, dtype: str, fitness: np.ndarray) -> Callable[[int], int]:
    """A function that does so many generations, each a jitted `ask` and a jitted `tell`."""
    with jax.enable_x64(dtype == "float64"):
        es, params, first = _open_es(size, len(fitness), 0.1, 0.01)
        values = jnp.asarray(fitness)

    @jax.jit
    def ask(key: jax.Array, state: Any) -> tuple[Any, ...]:
        key, own = jax.random.split(key)
        return key, *es.ask(own, state, params)

    @jax.jit
    def tell(key: jax.Array, points: jax.Array, values: jax.Array, state: Any) -> Any:
        return es.tell(key, points, values, state, params)[0]  # XLA drops the unused metrics.

    def run(generations: int) -> int:
        with jax.enable_x64(dtype == "float64"):
            key, state = jax.random.key(0), first
            for _ in range(generations):
                key, points, state = ask(key, state)
                state = tell(key, points, values, state)
            jax.block_until_ready(state)
        assert points.dtype == dtype
        return generations

    run(2)  # The first `tell` changes the state's types, so the second generation compiles too.
    return run


def peer_search(name: str, size: int, sigma: float, settings: dict[str, Any]) -> Callable[..., Any]:
    """evosax's counterpart of `esgrad.make_search(name, ..., **settings)`, in float64.

    The result is called as `(f, x0, seed)`, and yields each generation's values of f.
    """
    popsize, lr = settings["popsize"], settings.get("lr")
    with jax.enable_x64():
        zero = jnp.zeros(size)
        if name == "ars":
            es = ARS(popsize, zero, optax.sgd(lr), optax.constant_schedule(sigma))
        elif name == "pgpe":
            es = PGPE(popsize, zero, clipup(learning_rate=lr, max_velocity=2 * lr))
        else:
            es = {"xnes": xNES, "crfmnes": CR_FM_NES, "cem": SimpleES}[name](popsize, zero)
        params = es.default_params.replace(std_init=sigma)
    ask = jax.jit(lambda key, step, state: es.ask(jax.random.fold_in(key, step), state, params))
    tell = jax.jit(lambda key, *told: es.tell(key, *told, params)[0])

    def run(f: Callable[[np.ndarray], np.ndarray], x0: np.ndarray, seed: int) -> Iterator[Any]:
        with jax.enable_x64():
            key = jax.random.key(seed)
            state = es.init(key, jnp.asarray(x0), params)
        for step in count():
            with jax.enable_x64():
                points, state = ask(key, step, state)
                values = f(np.asarray(points))
                state = tell(key, points, values, state)
            yield values

    return run


def _open_es(size: int, popsize: int, sigma: float, lr: float) -> tuple[Any, Any, Any]:
    """With Adam and centred ranks: the strategy, its parameters and its first state."""
    zero = jnp.zeros(size)
    es = Open_ES(
        popsize, zero, optimizer=optax.adam(lr), std_schedule=optax.constant_schedule(sigma)
    )
    return es, es.default_params, es.init(jax.random.key(0), zero, es.default_params)
