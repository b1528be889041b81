"""What a user hands to a search or an agent is read as it was meant, or the doubt is said."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from scipy.optimize import Bounds

import esgrad
from esgrad.algorithms.searches.registry import SEARCHES
from esgrad.rollout.contract import single_number

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


class Averaging:
    """A user's own search."""

    def __init__(self, x0, sigma, *, popsize, seed):
        self.mean, self.rng, self.size = x0, np.random.default_rng(seed), (popsize, len(x0))

    def ask(self):
        self.steps = 0.1 * self.rng.normal(size=self.size)
        return self.mean + self.steps

    def tell(self, fitness):
        self.mean = self.mean + self.steps[np.argsort(fitness)[-3:]].mean(axis=0)

    def state(self):
        return {"mean": self.mean}

    def restore(self, state):
        self.mean = state["mean"]


def follow(search, generations=3):
    for _ in range(generations):
        search.tell(-bowl(search.ask()))
    return search.mean.tolist()


@pytest.fixture(params=[*SEARCHES, "diagonal", Averaging])
def make(request):
    method, options = request.param, {}
    if method == "diagonal":
        method, options = "cma", {"covariance": "diagonal"}
    return lambda bounds: esgrad.make_search(
        method, np.zeros(3), 0.1, popsize=12, bounds=bounds, **options
    )


@pytest.mark.parametrize("bounds", [None, (-1, 9)])
def test_a_copy_of_a_search_goes_its_own_way_to_the_same_place(make, bounds):
    for generations, has_asked in ((0, False), (2, False), (2, True)):
        search = make(bounds)
        follow(search, generations)
        if has_asked:
            search.ask()
        copies = copy.deepcopy(search), pickle.loads(pickle.dumps(search))
        assert follow(copies[0]) == follow(search) == follow(copies[1])


@pytest.mark.parametrize("bounds", [None, (-1, 9)])
@pytest.mark.parametrize("has_asked", [False, True])
def test_a_search_goes_on_from_the_mean_that_it_is_given(make, bounds, has_asked):
    search = make(bounds)
    follow(search, 2)
    fitness = -bowl(search.ask()) if has_asked else None
    search.mean = [7, 6, 5]
    assert search.mean.tolist() == [7, 6, 5]
    if has_asked:
        search.tell(fitness)
    assert abs(search.ask().mean(axis=0) - [7, 6, 5]).max() < 1
    assert abs(np.subtract(follow(search, 1), [7, 6, 5])).max() < 1
    with pytest.raises(esgrad.InputError, match="mean must be 3 numbers, got 2"):
        search.mean = [1, 2]


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 1], [5, 6]),
        np.array([[0, 0], [5, 5]]),
        ([None, 0], [4, None]),
        ([7, 7], [8, 8]),
    ],
)
def test_bounds_that_look_like_lows_and_highs_get_one_warning(bounds):
    for start in (
        lambda: esgrad.minimize(bowl, [2, 2], bounds=bounds, generations=2),
        lambda: esgrad.maximize(bowl, [2, 2], bounds=bounds, generations=2, method="es"),
        lambda: esgrad.CMA([2, 2], bounds=bounds),
        lambda: esgrad.make_search(Averaging, [2, 2], popsize=4, bounds=bounds),
    ):
        with pytest.warns(RuntimeWarning, match=r"lies outside.*Bounds\(lows, highs\)") as caught:
            start()
        assert [each.filename for each in caught] == [__file__]


def test_bounds_that_are_clear_get_no_warning_and_refusals_give_the_remedy():
    for x0, bounds in (
        ([2, 2], Bounds([0, 5], [1, 6])),
        ([1, 4], ([0, 3], [2, 6])),
        ([0, 0], ([1, 2], [5, 6])),
    ):
        assert esgrad.ES(x0, bounds=bounds).bounds.shape == (2, 2)
    for x0, bounds in (([2, 2], ([1, 0], [5, 6])), ([2, 2, 2], ([0, 0, 0], [5, 5, 5]))):
        with pytest.raises(esgrad.InputError, match=r"Bounds\(lows, highs\)"):
            esgrad.minimize(bowl, x0, bounds=bounds)


@pytest.mark.parametrize("keys", [{}, {"vectorized": False}, {"method": "snes"}])
def test_a_masked_value_is_outside_the_domain(keys):
    def f(x):
        return np.ma.masked_where(x[..., :1] > 2, bowl(x)[..., None])

    result = esgrad.minimize(f, [0, 0], generations=100, **keys)
    assert result.x[0] <= 2 and result.fun == pytest.approx(1, abs=0.01)


def test_a_masked_value_is_nan_wherever_it_is_read(make):
    masked, with_nan = make(None), make(None)
    values = np.ma.masked_equal([99, *range(11)], 99)
    for search, told in ((masked, values), (with_nan, values.astype(float).filled(np.nan))):
        search.ask()
        with pytest.warns(RuntimeWarning, match="NaN"):
            search.tell(told)
    assert masked.mean.tolist() == with_nan.mean.tolist()


def test_masked_values_beyond_the_searches():
    evaluate = esgrad.Evaluator(lambda x: np.ma.log(x).sum(), workers=1)
    assert np.array_equal(evaluate([[1], [-1]]), [0, np.nan], equal_nan=True)
    assert np.isnan(single_number("the reward", np.ma.masked))
    with pytest.raises(esgrad.InputError, match="x0 must be finite, got nan at index 1"):
        esgrad.ES(np.ma.masked_equal([1, 2], 2))
    with pytest.raises(esgrad.InputError, match="non-finite value"):
        esgrad.gradient(lambda x: np.ma.sqrt(x[:, 0]), esgrad.Normal([0.0], 1.0), "score")


@pytest.mark.parametrize("method", ["auto", "es", "xnes", Averaging])
def test_stop_iteration_ends_a_search_as_true_does(method):
    def raises(search):
        if search.generation == 3:
            raise StopIteration

    first, second = (
        esgrad.minimize(bowl, [0, 0], method=method, popsize=8, callback=callback)
        for callback in (raises, lambda search: search.generation == 3)
    )
    assert (first.generations, first.fun, first.message) == (3, second.fun, second.message)


@pytest.mark.parametrize("kind", [esgrad.Reinforce, esgrad.PolicyGradient])
def test_an_episode_that_has_ended_takes_no_more_steps(kind):
    env, x = gymnasium.make("CartPole-v1", max_episode_steps=3), np.zeros(4)
    agent = kind(env.observation_space, env.action_space, popsize=2)
    own_network = kind is esgrad.PolicyGradient
    outputs, policy = ([[0, 0]], [lambda _: [0, 0]]) if own_network else ([], [])
    terminated, truncated = episodes = agent.ask()
    for is_last in (False, np.True_):
        terminated.act(x, *outputs)
        terminated.record(x, 1.0, is_last)
    truncated.play(env, *policy)
    for episode in episodes:
        with pytest.raises(esgrad.InputError, match=r"act\(\) .* ended at step [23]"):
            episode.act(x, *outputs)
        with pytest.raises(esgrad.InputError, match=r"record\(\) .* ended"):
            episode.record(x, 1.0)
        with pytest.raises(esgrad.InputError, match="second start"):
            episode.play(env, *policy)
    agent.tell(episodes)
    assert [episode.total_reward for episode in episodes] == [2, 3]

    paused = agent.ask()[0]
    paused.play(env, *policy, max_steps=2)
    paused.act(x, *outputs)
    paused.record(x, 1.0)
    assert paused.total_reward == 3
