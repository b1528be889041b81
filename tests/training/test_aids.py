"""What helps on a hard task: stalls, a curriculum, a growing population, a confirmed best."""

import json
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from commands import params, rows

import esgrad
from esgrad.experiment import validation
from esgrad.policies.mlp import MLP
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

QUIET = {"hidden": [], "workers": 1, "quiet": True, "final_episodes": 0}


class OneDial(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-1, 1, (1,))
    action_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t, self.difficulty = 0, (options or {}).get("difficulty", 1.0)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.t += 1
        reward, terminated = self.pay(float(action[0]))
        return np.zeros(1, np.float32), reward, terminated, False, {}


class Tiring(OneDial):
    def pay(self, action):
        return (0.5 if self.t <= 7 else -0.1), False


class Needle(OneDial):
    """Pays only within 0.5 of 5 · difficulty, which a search from 0 never finds at difficulty 1."""

    metadata = {"has_difficulty": True}  # noqa: RUF012

    def pay(self, action):
        return max(0.0, 1 - 2 * abs(action - 5 * self.difficulty)), True


@pytest.mark.parametrize(("gain", "length"), [(0.0, 7 + 5), (1.2, 6 + 5), (9.0, 5)])
def test_a_stalled_episode_is_cut_short(gain, length):
    engine = make_engine("gymnasium", Task.of(Tiring, max_episode_steps=50), MLP(1, (), 1))
    played = engine.run(Episodes(np.zeros((1, 2), "f"), [0], [0], stall_steps=5, stall_gain=gain))
    assert (played.lengths[0], played.terminated[0]) == (length, False)


@pytest.mark.parametrize("algo", ["es", "reinforce"])
def test_only_training_episodes_stall(algo):
    keys = {"env": Tiring, "algo": algo, "max_episode_steps": 50, "stall_steps": 5, "eval_every": 1}
    [row] = rows(esgrad.run(**QUIET, **keys, generations=1).folder)
    assert float(row["episode_length"]) == 12
    assert float(row["eval_return"]) == pytest.approx(3.5 - 4.3)


def test_a_curriculum_leads_to_the_needle_and_resumes():
    keys = QUIET | {"env": Needle, "popsize": 16, "generations": 400, "eval_episodes": 1}
    assert float(rows(esgrad.run(**keys).folder)[-1]["eval_return"]) == 0
    keys |= {"difficulty": 0, "difficulty_step": 0.02, "difficulty_return": 0.7}
    table = rows(esgrad.run(**keys, out="whole").folder)
    assert (table[0]["difficulty"], table[-1]["difficulty"]) == ("0.0", "1.0")
    assert float(table[9]["eval_return"]) == 0  # Evaluations are on the task itself.
    assert float(table[-1]["eval_return"]) > 0.9
    esgrad.run(**keys | {"generations": 30}, out="parts")
    esgrad.run(resume="parts", env=Needle, generations=400)
    assert rows("parts") == table


def test_a_curriculum_needs_a_threshold_and_a_task_that_has_one():
    with pytest.raises(esgrad.InputError, match="needs difficulty_return"):
        esgrad.run(env=Needle, difficulty=0.5)
    with pytest.warns(UserWarning, match="difficulty has no effect: Tiring"):
        result = esgrad.run(**QUIET, env=Tiring, difficulty=0.5, generations=0)
    assert "\ndifficulty: 1.0\n" in (result.folder / "config.yaml").read_text()


def test_a_population_grows_and_resumes():
    keys = QUIET | {"env": Needle, "popsize": 8, "popsize_growth": 1.5, "popsize_max": 30}
    esgrad.run(**keys, generations=6, out="whole")
    assert [row["popsize"] for row in rows("whole")] == ["8", "12", "18", "28", "30", "30"]
    assert rows("whole")[-1]["env_steps"] == "126"
    esgrad.run(**keys, generations=2, out="parts")
    esgrad.run(resume="parts", env=Needle, generations=6)
    assert rows("parts") == rows("whole")
    with pytest.raises(esgrad.InputError, match="needs popsize_max"):
        esgrad.ES([0.0], popsize_growth=1.1)


class Stumble(OneDial):
    """Pays 300, or −100 in the share of episodes that is its action. Each has its own luck."""

    def pay(self, action):
        self.np_random.random(int(action * 1000))
        return (-100.0 if self.np_random.random() < action else 300.0), True


class Scripted:
    """A search whose mean takes the values `risks` in turn."""

    def __init__(self, x0, sigma, *, popsize, seed, risks):
        self.mean, self.popsize, self.risks, self.told = x0, popsize, risks, 0

    def ask(self):
        return np.zeros((self.popsize, 2))

    def tell(self, fitness):
        self.mean, self.told = np.array([0, self.risks[self.told]]), self.told + 1

    def state(self):
        return {"mean": self.mean, "told": self.told}

    def restore(self, state):
        self.mean, self.told = state["mean"], state["told"]


def scripted(risks, **keys):
    keys = {"eval_every": 1, "eval_episodes": 16, "generations": len(risks), "popsize": 1} | keys
    return esgrad.run(**QUIET, env=Stumble, algo=Scripted, algo_kwargs={"risks": risks}, **keys)


RISKS = [0.081, 0.082, 0.083, 0.084, 0.085, 0.086, 0.087, 0.088, 0.03, 0.089]


def test_luck_picks_the_best_unless_it_is_confirmed():
    assert params(scripted(RISKS).folder, "best.npz")[1] > 0.08
    confirmed = scripted(RISKS, confirm_episodes=1024).folder
    assert params(confirmed, "best.npz")[1] == pytest.approx(0.03)


def test_the_sequential_test_picks_the_safer_policy_and_ends_early_when_that_is_plain():
    def race(challenger, best, seed):
        rng = np.random.default_rng(seed)

        def score(risk, seeds, *_, **__):
            returns = np.where(rng.random(len(seeds)) < risk, -100.0, 300.0)
            return SimpleNamespace(returns=returns, steps=len(seeds))

        config = SimpleNamespace(seed=0, confirm_episodes=1024, engine=None)
        run = SimpleNamespace(plan=SimpleNamespace(config=config), at=SimpleNamespace(generation=1))
        trial = validation._Confirmation(run, SimpleNamespace(score=score))
        return trial.beats(challenger, 0.0, best), trial.steps

    assert all(race(0.03, 0.08, seed)[0] and not race(0.08, 0.03, seed)[0] for seed in range(100))
    assert race(0.03, 0.6, 0) == (True, 256)


def test_a_lucky_evaluation_does_not_reach_the_target():
    assert scripted(RISKS, target=280).generations < 9
    result = scripted(RISKS, target=280, confirm_episodes=1024)
    assert (result.generations, result.stop_reason) == (9, "target")
    assert float(rows(result.folder)[-1]["confirmed_return"]) == pytest.approx(288, abs=7)


def test_a_resume_with_other_episodes_compares_like_with_like():
    folder = scripted([0.3, 0.1], generations=1, eval_episodes=1).folder
    assert rows(folder)[0]["eval_return"] == "300.0"
    esgrad.run(resume=folder, env=Stumble, algo=Scripted, generations=2, eval_episodes=300)
    assert params(folder, "best.npz")[1] == pytest.approx(0.1)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["best_eval_return"] == float(rows(folder)[1]["eval_return"]) < 300


@pytest.mark.parametrize("algo", ["es", "reinforce"])
def test_the_time_limit_of_training_grows_to_the_tasks_own(algo):
    keys = {"env": Tiring, "algo": algo, "max_episode_steps": 20, "eval_every": 1}
    keys |= {"time_limit": 4, "time_limit_growth": 1.5, "generations": 6}
    table = rows(esgrad.run(**QUIET, **keys).folder)
    assert [float(row["episode_length"]) for row in table] == [4, 6, 9, 14, 20, 20]
    assert float(table[0]["eval_return"]) == pytest.approx(3.5 - 1.3)


def test_both_engines_cut_an_episode_at_the_time_limit():
    task, seeds = Task.of("CartPoleSwingUp-v0"), np.arange(3)
    network = task.network(())
    episodes = Episodes(np.zeros((1, network.size), "f"), 0 * seeds, seeds, time_limit=7)
    for engine in ("compiled", "gymnasium"):
        played = make_engine(engine, task, network).run(episodes)
        assert played.lengths.tolist() == [7, 7, 7] and not played.terminated.any()


def test_the_reported_policy_is_the_average_of_the_last_generations():
    risks = [0.0] * 40 + [0.4, 0.8]
    result = scripted(risks, average_over=4, eval_episodes=2000, eval_every=42)
    assert result.policy.params[1] == pytest.approx(0.75 * 0.1 + 0.25 * 0.8)
    assert float(rows(result.folder)[-1]["eval_return"]) == pytest.approx(300 - 400 * 0.275, abs=12)
    # Early in a run the memory is short: after 11 generations, it is 2.
    assert scripted([0.0] * 10 + [0.8], average_over=100).policy.params[1] == pytest.approx(0.4)


@pytest.mark.parametrize("algo", ["es", "reinforce"])
def test_averaging_leaves_training_as_it_is_and_resumes(algo):
    keys = QUIET | {"env": "CartPoleSwingUp", "algo": algo, "popsize": 4, "eval_every": 0}
    keys |= {"max_episode_steps": 50, "generations": 30, "target": None}
    plain, averaged = esgrad.run(**keys), esgrad.run(**keys, average_over=10)
    assert rows(plain.folder) == rows(averaged.folder)
    assert (plain.policy.params != averaged.policy.params).any()
    esgrad.run(**keys | {"generations": 20}, average_over=10, out="parts")
    assert (
        esgrad.run(resume="parts", generations=30).policy.params == averaged.policy.params
    ).all()
