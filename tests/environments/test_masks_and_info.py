"""Action masks, and the numbers that a run takes from `info`."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import rows
from gymnasium import spaces
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from written_envs import Doors

import esgrad
from esgrad import evaluate
from esgrad.algorithms.action_noise import categorical_terms
from esgrad.policies.masks import mask_offsets
from esgrad.policies.spaces import action_head


@pytest.mark.parametrize("form", ["info", "method", "observation"])
def test_each_form_of_mask_is_obeyed(form, run, workers, capsys):
    """The environment raises if it is not. The wrapper hides the method from a plain getattr."""
    keys = {"generations": 30, "popsize": 16, "log_info": "is_success", "workers": workers}
    keys["wrappers"] = "RecordEpisodeStatistics"
    result = run("Doors", {"form": form}, **keys)
    assert json.loads((result.folder / "summary.json").read_text())["final_info"] == {
        "is_success": 1
    }
    assert "Actions obey" in capsys.readouterr().out
    assert evaluate.main([str(result.folder), "workers=1", "video=x.gif", "episodes=20"]) == 0
    assert "is_success: 1" in capsys.readouterr().out and Path("x.gif").exists()


def test_reinforce_learns_under_a_mask(run, workers):
    keys = {"algo": "reinforce", "generations": 40, "lr": 0.1, "entropy": 0.01, "init_gain": 0}
    table = rows(run("Doors", **keys, workers=workers).folder)
    assert float(table[0]["entropy"]) == pytest.approx(np.log(2))  # Two doors are open, not four.
    assert float(table[-1]["return_mean"]) > 4


def test_the_agents_own_episodes_obey_a_mask():
    env = Doors("method")
    agent = esgrad.Reinforce(env.observation_space, env.action_space, hidden=(), init_gain=0)
    episodes = agent.ask()
    for episode in episodes:
        episode.play(env)
    agent.tell(episodes)
    assert agent.stats["entropy"] == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("space", "mask", "allowed"),
    [
        (spaces.Discrete(3), [1, 0, 1], [(0,), (2,)]),
        (spaces.MultiDiscrete([2, 3]), ([0, 1], [1, 1, 0]), [(1, 0), (1, 1)]),
        (spaces.MultiBinary(3), [1, 0, 0, 1, 1, 1], [(0, 1, 0), (0, 1, 1)]),
    ],
)
def test_the_score_is_that_of_the_masked_distribution(space, mask, allowed):
    """Against finite differences of the log probability, summed over the actions that are left."""
    head, rng = action_head(space), np.random.default_rng(0)
    logits, starts = rng.normal(size=head.outputs), np.cumsum((0, *head.choices[:-1]))

    def log_p(logits):
        is_binary = head.kind == "multi_binary"
        sums = np.array([logits @ a if is_binary else logits[starts + a].sum() for a in allowed])
        return sums - np.logaddexp.reduce(sums)

    def entropy(logits):
        return -np.exp(log_p(logits)) @ log_p(logits)

    def slope(f):
        return np.array(
            [(f(logits + h) - f(logits - h)) / 2e-6 for h in np.eye(logits.size) * 1e-6]
        )

    taken = set()
    for noise in rng.normal(0, 3, (20, head.outputs)) + mask_offsets(head, mask):
        taken.add(action := allowed.index(tuple(np.ravel(head.decoder()(logits + noise)))))
        terms = [term[0] for term in categorical_terms(head, logits[None], noise[None])]
        expected = slope(log_p)[:, action], slope(entropy), entropy(logits)
        assert np.hstack(terms) == pytest.approx(np.hstack(expected), abs=1e-6)
    assert taken == {0, 1}


@pytest.mark.parametrize(
    ("form", "rule"), [("indices", "must be 4 flags"), ("none_open", "must allow some action")]
)
def test_a_mask_that_cannot_be_obeyed_is_refused(form, rule, run):
    with pytest.raises(esgrad.InputError, match=f"action_mask.*{rule}.*action_mask=false"):
        run("Doors", {"form": form})


def test_a_run_from_before_masks_goes_on_without_them(run):
    """Taxi has a mask, and is played with or without it."""
    keys = {"env": "Taxi", "max_episode_steps": 20, "final_episodes": 0}
    masked, free = run(**keys), run(**keys, action_mask=False)
    assert (masked.policy.params != free.policy.params).any()
    path = free.folder / "config.yaml"
    path.write_text(path.read_text().replace("action_mask: false\n", ""))
    assert (esgrad.run(path).policy.params == free.policy.params).all()
    assert esgrad.run(resume=free.folder, generations=4).generations == 4


def test_chosen_info_reaches_the_logs(run, workers):
    chosen = "miss:sum, miss, miss:mean, is_success"
    result = run("Echo", log_info=chosen, eval_every=1, tensorboard=True, workers=workers)
    table = rows(result.folder)
    for row in table:  # The reward is minus the miss, which is the same at each of three steps.
        total = -float(row["return_mean"])
        logged = [float(row[f"info_{name}"]) for name in ("miss_sum", "miss", "miss_mean")]
        assert logged == pytest.approx([total, total / 3, total / 3])
        assert float(row["eval_info_miss_sum"]) == pytest.approx(-float(row["eval_return"]))
    events = EventAccumulator(str(result.folder)).Reload().Scalars("info/eval_info_is_success")
    assert [e.value for e in events] == [float(row["eval_info_is_success"]) for row in table]
    assert 0 < events[0].value < 1


def test_a_resume_may_log_other_info_and_keeps_the_old(run):
    run("Echo", log_info="miss", generations=1, out="run")
    esgrad.run(resume="run", log_info="is_success", generations=2)
    cells = [(bool(row["info_miss"]), bool(row["info_is_success"])) for row in rows("run")]
    assert cells == [(True, False), (False, True)]


@pytest.mark.parametrize("name", ["sucess", "sucess:sum"])
def test_info_that_never_comes_is_warned_of(name, run):
    with pytest.warns(UserWarning, match="had no 'sucess' in any episode"):
        run("Echo", log_info=name)


def test_info_must_be_a_number_and_needs_gymnasium(run):
    with pytest.raises(esgrad.InputError, match=r"as info\['action_mask'\], which must be one"):
        run("Doors", log_info="action_mask")
    with pytest.raises(esgrad.InputError, match="no info for log_info"):
        run(env="CartPole", log_info="x", engine="compiled")
