"""What presumes a task's own reward holds only for that reward."""

import warnings
from pathlib import Path

import gymnasium
import pytest
from commands import params
from gymnasium.envs.box2d import BipedalWalker
from toy_envs import Reach

import esgrad
from esgrad import sims
from esgrad.config.defaults import PRESETS, preset_id
from esgrad.config.resolve import resolve
from esgrad.config.stored import stored_config
from esgrad.experiment.plan import make_plan

pytest.importorskip("mujoco")
HERE = Path(__file__)


class Double(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


class Declared(Double):
    metadata = {"reward_terms": {"survival_bonus": 2.0}}  # noqa: RUF012


class Shifted(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward + 0.25


class Watched(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action)


class Blurred(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation.round(1)


class OwnStep(BipedalWalker):
    def step(self, action):
        return super().step(action)


class NoBipedalWalker(Reach): ...


def planned(env, *wrappers, **keys):
    """The plan, and all its warnings as one text."""
    named = [f"{HERE}:{w.__name__}" if isinstance(w, type) else w for w in wrappers]
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan = make_plan(resolve({"env": env, "wrappers": named, "engine": "gymnasium"} | keys))
    return plan, "\n".join(str(w.message) for w in caught if w.category is UserWarning)


@pytest.mark.parametrize(
    ("task", "cause", "keys"),
    [
        (["Hopper", Double], "Double", ["keep_survival_bonus", "target"]),
        (["Walker2d", Blurred, Watched], "Watched", ["keep_survival_bonus", "target"]),
        (["Hopper-v4"], "is not Hopper-v5", ["keep_survival_bonus", "target"]),
        (["CartPole-v0"], "is not CartPole-v1", ["target"]),
        (["Pendulum", "NormalizeReward"], "NormalizeReward", ["target"]),
        (
            ["BipedalWalkerHardcore", {"ClipReward": {"min_reward": -1}}],
            "ClipReward",
            ["reward", "keep_fall_penalty", "stall_steps", "stall_gain", "target"],
        ),
    ],
)
def test_a_preset_drops_them_and_says_so(task, cause, keys):
    plan, said = planned(*task)
    assert cause in said and all(f" {key}=" in said for key in keys)
    assert plan.trainer.reward.column is plan.config.target is plan.config.stall_steps is None


def test_an_id_that_was_registered_again(monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec("BipedalWalker-v3", Reach)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    plan, said = planned("BipedalWalker")
    assert "registered again" in said and plan.trainer.reward.column is None


def test_they_stay_under_wrappers_that_pass_the_reward_on():
    stacked = {"FrameStackObservation": {"stack_size": 2}}
    plan, said = planned("Hopper", Blurred, stacked, "ClipAction")
    assert (plan.trainer.reward.each_step, plan.config.target, said) == (-1, 3300, "")
    assert planned("Hopper", Double, target=5)[0].config.target == 5


@pytest.mark.parametrize("keys", [{"max_episode_steps": 20}, {"env_kwargs.g": 2}])
def test_a_target_that_stays_on_a_changed_task_is_noted(keys):
    assert "the preset's target=-170" in "".join(planned("Pendulum", **keys)[0].notes)
    assert "target" not in "".join(planned("Pendulum", target=-170, **keys)[0].notes)


def test_each_preset_names_a_version_that_exists():
    sims.register()
    for path in PRESETS.glob("[A-Z]*.yaml"):
        assert gymnasium.spec(preset_id(path.stem)).id.startswith(f"{path.stem}-v")


@pytest.mark.parametrize(
    ("task", "keys", "message"),
    [
        (["Hopper-v4"], {}, "declares none"),
        (["Hopper"], {"env_kwargs.terminate_when_unhealthy": False}, "declares none"),
        (["Hopper", Double, Watched], {}, "Double changes the reward"),
        (["Hopper", Declared, "NormalizeReward"], {}, "of 2, but NormalizeReward changes"),
    ],
)
def test_a_typed_key_that_cannot_be_obeyed_is_refused(task, keys, message):
    with pytest.raises(esgrad.InputError, match=f"keep_survival_bonus=0 .*{message}"):
        planned(*task, keep_survival_bonus=0, **keys)


@pytest.mark.parametrize(
    ("wrappers", "removed", "doubt"),
    [([Shifted], 1, "Shifted"), ([Watched], 1, "Watched"), ([Declared, Blurred], 2, None)],
)
def test_a_typed_key_is_obeyed_and_any_doubt_is_said(wrappers, removed, doubt):
    plan, said = planned("Hopper", *wrappers, keep_survival_bonus=0, target=None)
    assert plan.trainer.reward.each_step == -removed
    assert f"survival_bonus of 1, but {doubt} may" in said if doubt else not said


@pytest.mark.parametrize(("env", "doubt"), [(OwnStep, "own step"), (NoBipedalWalker, "its name")])
def test_terms_that_are_guessed_are_said(env, doubt):
    assert doubt in planned(env, reward="estool")[1]
    assert not planned(env)[1]


@pytest.mark.parametrize("keys", [{"env": "Hopper-v4"}, {"wrappers": f"{HERE}:Double"}])
def test_a_stored_run_that_presumed_them_still_resumes_and_repeats(keys):
    short = {"generations": 0, "popsize": 4, "final_episodes": 0, "workers": 1, "quiet": True}
    with pytest.warns(UserWarning, match="dropped"):
        esgrad.run(**{"env": "Hopper", "engine": "gymnasium"} | keys, **short, out="a")
    file = Path("a/config.yaml")
    file.write_text(file.read_text().replace("survival_bonus: null", "survival_bonus: 0.0"))
    for out, generations in (("b", 1), ("c", 2)):
        with pytest.warns(UserWarning, match="keep_survival_bonus=0"):
            esgrad.run(file, out=out, generations=generations)
    with pytest.warns(UserWarning, match="keep_survival_bonus=0"):
        esgrad.run(resume="b", generations=2)
    assert params("b").any() and (params("b") == params("c")).all()
    assert stored_config(Path("b")).keep_survival_bonus == 0
