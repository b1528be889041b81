"""The public interface for a user's own compiled environment."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.sims.custom.capture import fingerprint
from esgrad.sims.simulator import Physics, Simulator

if TYPE_CHECKING:
    import gymnasium

State = tuple[float, ...]


class CompiledEnv:
    """An environment written as plain functions, which esgrad compiles to native code.

    Give it as `env=`, or to `make_vec`. The functions may use whatever Numba compiles: `if`, loops,
    `math`, much of NumPy, global constants and other such functions. All their randomness must come
    from `rng`. With `engine=gymnasium` they run as Python, which is easier to debug.

    Example:
        ```python
        def reset(rng):
            return (rng.uniform(-1, 1),)


        def step(state, action, rng):
            x = state[0] + 0.1 * action[0]
            return (x,), -x * x, abs(x) > 2


        Centre = esgrad.CompiledEnv(reset=reset, step=step, actions=[(-1, 1)], horizon=50)
        ```

    Args:
        reset: `reset(rng)` gives the first state, a tuple of floats. `rng` is a NumPy `Generator`.
        step: `step(state, action, rng)` gives `(state, reward, terminated)`.
        actions: For discrete actions, their number: `action` is then an int from 0. For continuous
            ones, a `(low, high)` pair for each: `action` is then a tuple of floats within them.
        horizon: Episodes are truncated after this many steps.
        observe: `observe(state)` gives the tuple of floats a policy sees, by default the state.
        render: `render(state)` gives a `(height, width, 3)` uint8 picture. It is never compiled.
    """

    def __init__(
        self,
        *,
        reset: Callable[[np.random.Generator], State],
        step: Callable[[Any, Any, np.random.Generator], tuple[State, float, bool]],
        actions: int | Sequence[tuple[float, float]],
        horizon: int,
        observe: Callable[[Any], State] | None = None,
        render: Callable[[Any], np.ndarray] | None = None,
    ) -> None:
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise InputError(f"horizon={horizon!r} is not a positive whole number.")
        self.horizon = int(horizon)
        self._head, self._render = _head(actions), render
        self._functions = (reset, step, _whole_state if observe is None else observe)
        for function, usage in zip(self._functions, _USAGES, strict=True):
            _check_signature(function, usage)
        first = self._first_step()
        if repr(first) != repr(self._first_step()):
            raise InputError(
                "reset, step and observe gave two results for one seed. "
                "They must draw from rng alone, and keep all that changes in the state."
            )
        self._states, self._observations = len(first[0]), len(first[1])

    def simulator(self) -> Simulator:
        """The form in which the compiled engine takes this environment."""
        return Simulator(
            gym_id=_NAME,
            observations=self._observations,
            head=self._head,
            horizon=self.horizon,
            physics=self._physics,
            fingerprint=lambda: fingerprint((self._states, *self._functions)),
            pose=self._pose,
        )

    def make(self, render_mode: str | None = None) -> "gymnasium.Env":
        """A Gymnasium environment that runs the same functions in Python, on the same seeds."""
        from esgrad.sims.custom.env import make

        sizes = (self._head, self._observations, self.horizon)
        return make(_NAME, self._functions, self._render, *sizes, render_mode)

    def _pose(self, env: Any, cells: np.ndarray) -> None:
        env.state = tuple(cells[-2 * self._states :].copy().view(np.float64).tolist())

    def _physics(self) -> Physics:
        from esgrad.sims.custom.physics import physics

        return physics(self._functions, self._head, self._states, self._observations)

    def _first_step(self) -> tuple[State, State, State, float]:
        """Takes one step in Python, which shows the sizes and most mistakes."""
        (reset, step, observe), head, rng = self._functions, self._head, np.random.default_rng(0)
        state = _floats("reset", reset(rng))
        observation = _floats("observe", observe(state))
        action = 0 if head.kind == "discrete" else tuple(np.clip(0.0, head.low, head.high).tolist())
        result = step(state, action, rng)
        if not (
            isinstance(result, tuple)
            and len(result) == 3
            and isinstance(result[1], Real)
            and isinstance(result[2], bool | np.bool_)
        ):
            raise InputError(f"step returned {result!r}, not (state, reward, terminated).")
        if len(_floats("step", result[0])) != len(state):
            raise InputError(
                f"step returned a state of {len(result[0])} numbers, and reset one of {len(state)}."
            )
        return state, observation, result[0], float(result[1])


_NAME = "CompiledEnv"
_USAGES = ("reset(rng)", "step(state, action, rng)", "observe(state)")


def _whole_state(state: State) -> State:
    return state


def _check_signature(function: Any, usage: str) -> None:
    plain = getattr(function, "py_func", function)
    count = usage.count(",") + 1
    if not inspect.isfunction(plain) or len(inspect.signature(plain).parameters) != count:
        raise InputError(f"{usage.partition('(')[0]}={function!r} is not a function {usage}.")


def _floats(source: str, values: Any) -> State:
    numbers = isinstance(values, tuple) and all(isinstance(x, Real | np.bool_) for x in values)
    if not numbers or not values:
        raise InputError(f"{source} gave {values!r} where a tuple of numbers belongs, like (x, v).")
    return tuple(map(float, values))


def _head(actions: Any) -> ActionHead:
    if isinstance(actions, Integral) and int(actions) >= 2:
        return ActionHead("discrete", (), (0,), (int(actions) - 1,), "int64")
    try:
        low, high = np.array(actions, np.float32).T.tolist()
        valid = all(float(a) < float(b) for a, b in zip(low, high, strict=True))
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"actions={actions!r} is neither a number of choices, from 2, "
            "nor a list of (low, high) pairs with low < high, like [(-1, 1)]."
        )
    return ActionHead("box", (len(low),), tuple(low), tuple(high))
