"""The swing-up as a Gymnasium environment.

Importing this registers it, so that this works with no other import:

    gymnasium.make("esgrad.sims.swingup.env:CartPoleSwingUp-v0")
"""

import math
from typing import Any

import gymnasium
import numpy as np

from esgrad.errors import unknown
from esgrad.sims.registry import register
from esgrad.sims.swingup.model import DT, LENGTH, X_LIMIT, accelerations, start_offsets

_WIDTH, _HEIGHT = 608, 256
_PIXELS_A_METRE = 110


class CartPoleSwingUp(gymnasium.Env):
    """Swing a hanging pole up and balance it, near the middle of the track.

    The observation is (x, v, cos θ, sin θ, ω), and the action a force in [−1, 1]. A step pays
    (cos θ + 1)/2 · cos(πx/4.8). The episode terminates when |x| > 2.4.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": round(1 / DT)}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        largest = np.finfo(np.float32).max
        bound = np.array([2 * X_LIMIT, largest, 1, 1, largest], np.float32)
        self.observation_space = gymnasium.spaces.Box(-bound, bound)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,))
        self.state = (0.0, 0.0, math.pi, 0.0)
        self._window: Any = None
        self._clock: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        x, speed = start_offsets(*self.np_random.random(2))
        tilt, spin = start_offsets(*self.np_random.random(2))
        return self._move_to(x, speed, math.pi + tilt, spin), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        x, speed, angle, spin = self.state
        push = min(max(float(action[0]), -1.0), 1.0)
        cart, pole = accelerations(speed, spin, math.sin(angle), math.cos(angle), push)
        x, angle = x + DT * speed, angle + DT * spin
        observation = self._move_to(x, speed + DT * cart, angle, spin + DT * pole)
        reward = 0.5 * (math.cos(angle) + 1) * math.cos(math.pi / (2 * X_LIMIT) * x)
        return observation, reward, abs(x) > X_LIMIT, False, {}

    def _move_to(self, x: float, speed: float, angle: float, spin: float) -> np.ndarray:
        self.state = (x, speed, angle, spin)
        if self.render_mode == "human":
            self.render()
        return np.array((x, speed, math.cos(angle), math.sin(angle), spin), np.float32)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        pygame = _pygame()
        picture = _draw(self.state[0], self.state[2])
        if self.render_mode == "rgb_array":
            return pygame.surfarray.array3d(picture).swapaxes(0, 1)
        if self._window is None:
            pygame.display.init()
            self._window = pygame.display.set_mode((_WIDTH, _HEIGHT))
            self._clock = pygame.time.Clock()
        self._window.blit(picture, (0, 0))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(self.metadata["render_fps"])
        return None

    def close(self) -> None:
        if self._window is not None:
            _pygame().display.quit()
            self._window = None


def _pygame() -> Any:
    try:
        import pygame
    except ImportError as error:
        message = "rendering needs pygame-ce: pip install pygame-ce"
        raise gymnasium.error.DependencyNotInstalled(message) from error
    return pygame


def _draw(x: float, angle: float) -> Any:
    pygame = _pygame()

    def pixel(right: float, up: float) -> tuple[float, float]:
        return _WIDTH / 2 + _PIXELS_A_METRE * right, _HEIGHT / 2 - _PIXELS_A_METRE * up

    picture = pygame.Surface((_WIDTH, _HEIGHT))
    picture.fill("white")
    pygame.draw.line(picture, "gray40", pixel(-X_LIMIT, 0), pixel(X_LIMIT, 0), 2)
    for end in (-X_LIMIT, X_LIMIT):
        pygame.draw.line(picture, "gray40", pixel(end, -0.1), pixel(end, 0.1), 2)
    cart = pygame.Rect(0, 0, 44, 22)
    cart.center = pixel(x, 0)
    pygame.draw.rect(picture, "steelblue4", cart, border_radius=4)
    # θ grows anticlockwise: pushing the cart to the right tips an upright pole to the left.
    tip = pixel(x - LENGTH * math.sin(angle), LENGTH * math.cos(angle))
    pygame.draw.line(picture, "darkorange2", cart.center, tip, 6)
    pygame.draw.circle(picture, "darkorange2", tip, 5)
    pygame.draw.circle(picture, "white", cart.center, 3)
    return picture


register()
