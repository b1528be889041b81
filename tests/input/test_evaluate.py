import json
import os
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import TOYS, rows
from PIL import Image, ImageSequence

import esgrad
from esgrad import evaluate
from esgrad.policies.policy import EnvRecord

PAINTED = """
import numpy as np
from toy_envs import Reach

print("a greeting on import")

class Painted(Reach):
    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 50}
    modes = []

    def __init__(self, render_mode=None, **kwargs):
        super().__init__(steps=6, **kwargs)
        self.render_mode = render_mode

    def step(self, action):
        if self.render_mode == "human":
            print("drawn")
        return super().step(action)

    def render(self):
        return np.full((8, 12, 3), (40 * self.t, 0, 255), np.uint8)
"""


@pytest.mark.parametrize(
    "words",
    [
        "normalize_obs=true hidden=[]",
        "normalize_obs=false hidden=[] max_episode_steps=30",
        "env=Pendulum env_kwargs.g=5 max_episode_steps=20 normalize_obs=true popsize=4",
        f"env={TOYS}:Reach algo=reinforce normalize_obs=true popsize=4",
        f"env={TOYS}:Reach algo=cma hidden=3 recurrent=true normalize_obs=true popsize=4",
    ],
    ids=["compiled", "limit", "kwargs", "reinforce", "gru"],
)
def test_a_saved_policy_scores_what_training_reported(words, trained, scored):
    evaluations = ["generations=3", "target=null", "eval_every=1", "eval_episodes=3"]
    folder = trained("a", *words.split(), *evaluations, "final_episodes=4")
    summary = json.loads((folder / "summary.json").read_text())
    engine = f"engine={summary['training_engine']}"
    assert scored(folder, "episodes=4")["mean"] == summary["final_return"]
    assert scored(folder, "episodes=4", engine)["mean"] == summary["training_engine_return"]

    same = [engine, "episodes=3", "seed=1_000_000"]
    reported = [float(row["eval_return"]) for row in rows(folder)]
    assert scored(folder, *same)["mean"] == reported[-1]
    code = [word for word in words.split() if ".py" in word]
    assert scored(folder / "best.npz", *same, *code)["mean"] == max(reported)


def test_the_report_is_that_of_a_plain_loop(trained, scored, capsys):
    folder = trained("a", "generations=2", "normalize_obs=true", "hidden=[]")
    policy, env, returns = esgrad.load_policy(folder), gymnasium.make("CartPole-v1"), []
    for seed in range(7, 12):
        observation, total, over = env.reset(seed=seed)[0], 0.0, False
        while not over:
            observation, reward, terminated, truncated, _ = env.step(policy(observation))
            total, over = total + reward, terminated or truncated
        returns.append(total)
    report = scored(folder, "episodes=5", "seed=7")
    assert report.pop("seconds") > 0
    assert report == {
        "mean": np.mean(returns),
        "std": np.std(returns),
        "median": np.median(returns),
        "returns": returns,
        "steps": sum(returns),
        "engine": "gymnasium",
    }
    assert evaluate.main([str(folder), "--episodes", "5", "seed=7", "workers=1"]) == 0
    assert f"CartPole-v1: {np.mean(returns):.1f} ±" in capsys.readouterr().out
    assert evaluate.main([str(folder), "episodes=1", "seed=7", "workers=1"]) == 0
    assert f"CartPole-v1: {returns[0]:.1f} in one episode on" in capsys.readouterr().out


def test_an_estool_policy_is_tanh_after_every_layer(scored):
    flat = np.random.default_rng(0).normal(size=71).round(4)
    Path("zoo.json").write_text(json.dumps([flat.tolist(), 900.0]), "utf-8-sig")
    esgrad.sims.register()
    env = gymnasium.make("CartPoleSwingUp-v0")
    x, total = env.reset(seed=0)[0], 0.0
    for _ in range(20):
        hidden = np.tanh(x @ flat[:50].reshape(5, 10) + flat[50:60])
        x, reward, *_ = env.step(np.tanh(hidden @ flat[60:70].reshape(10, 1) + flat[70:]))
        total += reward
    words = ["zoo.json", "env=cartpoleswingup", "episodes=1", "max_episode_steps=20"]
    assert scored(*words)["mean"] == pytest.approx(total, rel=1e-4)
    assert scored(*words, "hidden=10")["mean"] == pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ("[[1, 2]]", "", "give env="),
        ("[[1, 2]]", "env=CartPole hidden=3", "has 2 parameters, and CartPole-v1 needs 23"),
        ("[[1, NaN]]", "env=CartPole", "NaN or infinite"),
        ("[[1e300]]", "env=CartPole", "NaN or infinite"),
        ("[1, 2]", "env=CartPole", "is not an estool policy"),
        ('{"lr": 1}', "env=CartPole", "is not an estool policy"),
        ("[[1, 2", "env=CartPole", "is not an estool policy"),
        pytest.param("[" * 100_000, "env=CartPole", "is not an estool policy", id="deep"),
    ],
)
def test_a_bad_estool_file(content, words, message, refused):
    Path("zoo.json").write_text(content)
    assert message in refused("zoo.json", *words.split(), command=evaluate)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give one run folder or policy file"),
        ("a a", "give one run folder or policy file"),
        ("b", "there is no policy file at b"),
        ("a/checkpoint.npz", "is an esgrad checkpoint file"),
        ("a/metrics.csv", "is damaged, or is not an esgrad policy file"),
        ("a episodes=0", "episodes must be a whole number of at least 1"),
        ("a episode=1", "Did you mean 'episodes'?"),
        ("a env=Pendulum", "does not fit Pendulum-v1"),
        ("a hidden=9", "hidden is for estool's files"),
        ("a video=new/x.avi", "ends in .gif or .mp4"),
        ("a video=x.gif engine=compiled env_kwargs.sutton_barto_reward=true", "engine=compiled"),
    ],
)
def test_bad_input(line, message, trained, refused):
    trained("a", "generations=0")
    assert message in refused(*line.split(), command=evaluate)


def test_a_policy_file_never_causes_an_import(trained, refused, scored):
    Path("trap.py").write_text(
        "from gymnasium.envs.classic_control import CartPoleEnv\nopen('sprung', 'w').close()"
    )
    policy = esgrad.load_policy(trained("a", "generations=0"))
    for record in (
        EnvRecord("trap.py:CartPoleEnv"),
        EnvRecord("trap:CartPole-v1"),
        EnvRecord("CartPole-v1", {"env_id": ["trap:CartPole-v1"]}),
    ):
        policy.env = record
        policy.save("a/policy.npz")
        assert esgrad.load_policy("a").env == record
        for source in ("a", "a/policy.npz"):  # The folder's config.yaml does not name that code.
            assert "never imports code" in refused(source, command=evaluate)
        shutil.rmtree(trained("b", "init=a", "generations=0"))
    assert not Path("sprung").exists() and "trap" not in sys.modules
    assert scored("a", "env=trap.py:CartPoleEnv", "episodes=1")["steps"] > 0
    assert Path("sprung").exists()


@pytest.fixture
def painted(trained):
    Path("painted.py").write_text(PAINTED)
    return trained("a", "env=painted.py:Painted", "generations=0")


def test_a_gif_has_the_episode_at_its_real_speed(painted, scored):
    Path("painted.py").rename("copy.py")  # So that it is imported, and prints, once more.
    report = scored(painted, "env=copy.py:Painted", "video=new/x.gif", "episodes=1")
    assert report["steps"] == 6
    with Image.open("new/x.gif") as gif:
        frames = [
            (frame.convert("RGB").getpixel((11, 7)), frame.info["duration"])
            for frame in ImageSequence.Iterator(gif)
        ]
    assert frames == [((40 * step, 0, 255), 40) for step in (0, 2, 4, 6)]


def test_render_plays_one_episode_in_human_mode(painted, capsys):
    assert evaluate.main([str(painted), "--render", "episodes=3", "workers=1"]) == 0
    assert capsys.readouterr().err.count("drawn") == 6


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_render_without_a_display(painted, refused, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    assert "needs a display" in refused(painted, "render=true", command=evaluate)


def test_an_environment_that_cannot_be_drawn(painted, refused, capsys):
    message = refused(painted, f"env={TOYS}:Reach", "video=x.gif", command=evaluate)
    assert "cannot be drawn" in message
    assert evaluate.main([str(painted), "video=x.gif", "env_kwargs.fault=raise"]) == 1
    assert "the toy broke" in capsys.readouterr().err and not Path("x.gif").exists()


def test_a_recording_is_drawn_off_screen_and_not_with_the_dummy_driver(
    trained, scored, monkeypatch
):
    shy = "255 * (os.environ.get('SDL_VIDEODRIVER') != 'dummy'))"
    Path("shy.py").write_text("import os" + PAINTED.replace("0, 255)", f"0, {shy}"))
    trained("a", "env=shy.py:Painted", "generations=0")
    for driver in ("dummy", None):
        if driver is None:
            monkeypatch.delenv("SDL_VIDEODRIVER")
        scored("a", "video=x.gif", "episodes=1")
        with Image.open("x.gif") as gif:
            assert gif.convert("RGB").getpixel((0, 0)) == (0, 0, 255)
        assert os.environ.get("SDL_VIDEODRIVER") == driver


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("video=mine.gif/x.gif", 2),
        ("video=mine.gif env=CartPole", 2),
        ("video=mine.gif engine=compiled", 2),
        ("video=mine.gif env_kwargs.fault=raise env_kwargs.one_in=7 seed=6", 1),
        ("json=true", 0),
    ],
)
def test_only_a_command_that_succeeds_writes_and_only_its_video(words, status, painted):
    def files():
        found = (path for path in Path().rglob("*") if "__pycache__" not in path.parts)
        return {path: path.is_file() and path.read_bytes() for path in found}

    Path("mine.gif").write_text("the user's")
    before = files()
    assert evaluate.main([str(painted), "workers=1", "episodes=2", *words.split()]) == status
    assert files() == before
