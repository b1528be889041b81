import io
import runpy
import warnings

import numpy as np
import pytest
from commands import ROOT
from scipy.optimize import rosen

import esgrad

pytestmark = pytest.mark.filterwarnings("error")


def sphere(x):
    return (x**2).sum(axis=1)


def rosenbrock(x):
    return rosen(x.T)


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def barrier(outside):
    def f(x):
        return np.where(x > 0, x - 0.05 * np.log(abs(x)), outside).sum(axis=1)

    return f


class Counted:
    def __init__(self, f):
        self.f, self.points = f, []

    def __call__(self, x):
        self.points.extend(x.copy())
        return self.f(x)


@pytest.mark.parametrize(
    ("f", "x0", "optimum"),
    [
        (sphere, [100, 100], 0),
        (sphere, [3], 0),
        (sphere, [1e20, 1e18], 0),
        (sphere, np.ones(101), 0),
        (lambda x: 1e-30 * sphere(x - 1), [0, 0], 1),
        (lambda x: abs(x - 1).sum(axis=1), [0, 0, 0], 1),
        (rosenbrock, [-1.2, 1], 1),
        (rosenbrock, [1, 1], 1),
        (rastrigin, [3, 3], 0),
        (lambda x: np.minimum(sphere(x - 2), 1), [0, 0], 2),
        (barrier(np.nan), np.ones(5), 0.05),
        (barrier(np.inf), np.ones(5), 0.05),
        (barrier(-np.inf), np.ones(20), 0.05),
        (barrier(np.nan), -np.ones(3), 0.05),
    ],
)
def test_it_needs_no_tuning(f, x0, optimum):
    counted = Counted(f)
    result = esgrad.minimize(counted, x0)
    assert result.x == pytest.approx(optimum, abs=1e-5)
    assert result.success and "converged" in result.message
    assert result.fun == pytest.approx(f(result.x[None])[0], rel=1e-12)
    assert result.nfev == len(counted.points)
    assert result.nit == result.generations == len(result.history)


def test_maximize_is_the_mirror_image_and_a_seed_decides_all():
    low = esgrad.minimize(lambda x: rosen(x) + 2, [0, 0], seed=3, vectorized=False, restarts=0)
    high = esgrad.maximize(lambda x: -rosen(x) - 2, [0, 0], seed=3, vectorized=False, restarts=0)
    assert (low.x == high.x).all() and (low.history == -high.history).all()
    assert low.fun == -high.fun == low.best_fun == pytest.approx(2)
    assert (low.x != esgrad.minimize(rosenbrock, [0, 0], seed=4, restarts=0).x).any()


def test_a_target_or_a_tolerance_ends_it_sooner():
    def run(**options):
        result = esgrad.minimize(sphere, [3, 4], restarts=0, **options)
        assert result.success
        return result

    whole = run()
    for result in (run(target=1e-3), run(ftol=1e-3), run(xtol=1e-2)):
        assert result.nfev < whole.nfev and whole.fun < result.fun <= 1e-3


@pytest.mark.parametrize(
    ("f", "options", "cause"),
    [
        (rosenbrock, {"max_evaluations": 100}, "max_evaluations=100 before it converged"),
        (rosenbrock, {"generations": 3, "target": 0}, "generations=3 short of the target"),
        (rastrigin, {"restarts": 1}, "Only 1 of 2 runs.*local optimum"),
        (lambda x: x[:, 0], {}, "no optimum"),
        (lambda x: 0 * x[:, 0], {"restarts": 2}, "the same at all its points"),
        (sphere, {"lr": 0.01}, "generations=1000, while f was still improving"),
        (sphere, {"lr": 0.01, "max_evaluations": 500}, "max_evaluations=500, while"),
    ],
)
def test_falling_short_is_never_silent(f, options, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        result = esgrad.minimize(f, [30.0, 30.0], **options)
    assert not result.success
    assert result.fun < f(np.array([[30.0, 30.0]]))[0] or result.fun == 0


@pytest.mark.parametrize("options", [{}, {"target": -1}, {"method": "es", "popsize": 4}], ids=str)
def test_the_budget_is_never_exceeded(options):
    rng = np.random.default_rng(0)
    for budget in range(10, 200, 17):
        for f in (
            lambda x: sphere(x) + rng.normal(size=len(x)),
            lambda x: 0 * sphere(x),
            rosenbrock,
        ):
            counted = Counted(f)
            with warnings.catch_warnings(action="ignore"):
                result = esgrad.minimize(counted, [1, 1], max_evaluations=budget, **options)
            assert result.nfev == len(counted.points) <= budget


@pytest.mark.parametrize(
    ("size", "budget", "bounds"), [(10, 1200, None), (10, 1200, (None, 0.9)), (201, 16_000, None)]
)
def test_a_budget_that_is_about_to_run_out_is_spent_on_a_polish(size, budget, bounds):
    weights = np.geomspace(1, 10, size)

    def gap(method):
        f = Counted(lambda x: (x - 1) ** 2 @ weights)
        with pytest.warns(RuntimeWarning, match="before it converged"):
            result = esgrad.minimize(
                f, np.zeros(size), method=method, bounds=bounds, max_evaluations=budget
            )
        assert len(f.points) <= budget and (bounds is None or np.max(f.points) <= 0.9)
        return result.fun - (f.f(np.full((1, size), 0.9))[0] if bounds else 0)

    assert gap("auto") < 0.1 * gap("cma" if size <= 100 else "crfmnes")


def test_a_noisy_function_gives_a_mean_and_not_a_lucky_point():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="f is noisy"):
        result = esgrad.minimize(
            lambda x: sphere(x) + rng.normal(size=len(x)), np.full(5, 3), max_evaluations=15_000
        )
    assert sphere(result.x[None]) < 0.3
    assert result.best_fun < -2.5 < result.fun


def test_es_is_pushed_back_too():
    result = esgrad.minimize(barrier(np.nan), np.ones(5), 0.01, lr=0.01, generations=400)
    assert result.x == pytest.approx(0.05, abs=0.02)
    # A step this long leaves the region with all its points.
    result = esgrad.minimize(barrier(np.inf), np.ones(5), lr=5, generations=2)
    assert np.isnan(result.history[1]) and "best point that was tried" in result.message
    assert (result.x > 0).all() and result.fun < 5
    assert "NaN or infinite at 65 points" in result.message


@pytest.mark.parametrize("options", [{}, {"lr": 0.1}], ids=str)
def test_a_function_that_is_never_finite_is_an_error(options):
    with pytest.raises(esgrad.RunError, match="NaN or infinite at all"):
        esgrad.minimize(lambda x: np.nan * x[:, 0], [0], **options)


@pytest.mark.parametrize(
    "options", [{}, {"method": "xnes"}, {"lr": 0.05, "generations": 300}], ids=str
)
def test_f_is_only_called_within_the_bounds(options):
    counted = Counted(sphere)
    result = esgrad.minimize(
        counted, [9, 1, -1], bounds=[(1, 5), (None, None), (None, -2)], **options
    )
    assert result.x == pytest.approx([1, 0, -2], abs=0.03 if "lr" in options else 1e-5)
    points = np.array(counted.points)
    assert 1 <= points[:, 0].min() <= points[:, 0].max() <= 5 and points[:, 2].max() <= -2


def test_a_box_far_smaller_than_sigma_is_searched():
    result = esgrad.minimize(lambda x: sphere(x - 3e-9), [0, 0], bounds=(0, 1e-8))
    assert result.x == pytest.approx(3e-9, rel=1e-4, abs=0)


def test_a_search_that_breaks_down_loses_nothing():
    def trough(x):
        return (x[:, 0] - 1) ** 2 + (x[:, 1] - x[:, 2]) ** 2

    # With no tolerance, the covariance matrix becomes singular along the trough.
    with warnings.catch_warnings(action="ignore"):
        assert esgrad.minimize(trough, [0, 0, 1], ftol=0, xtol=0, restarts=1).fun < 1e-15
    with pytest.warns(RuntimeWarning, match="could no longer be computed"):
        result = esgrad.minimize(
            lambda x: -sphere(x), [0], method="xnes", eta_sigma=1e9, restarts=0
        )
    assert result.fun < 0


def test_f_may_write_into_its_argument():
    def f(x):
        x -= 2
        return sphere(x)

    assert esgrad.minimize(f, [0, 0], restarts=0).x == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("method", ["cma", "snes", "xnes", "crfmnes", "cem", esgrad.CMA, "own"])
def test_a_method_is_a_name_or_a_class(method):
    if method == "own":
        method = runpy.run_path(str(ROOT / "agents/own_search.py"))["Truncation"]
    result = esgrad.minimize(sphere, [1, 1], 1.0, method=method, popsize=24, target=1e-4)
    assert result.success and result.fun <= 1e-4


@pytest.mark.parametrize("options", [{"popsize": 8}, {"lr": 0.1, "seed": 2}, {"estimator": "trrg"}])
def test_any_option_of_es_runs_es(options):
    es, seen = esgrad.ES([1.0, 2.0], **options), []
    for _ in range(20):
        es.tell(-sphere(es.ask()))
    result = esgrad.minimize(sphere, [1, 2], generations=20, callback=seen.append, **options)
    assert result.x.tobytes() == es.mean.tobytes()
    assert (result.nfev, type(seen[0])) == (20 * es.popsize + 1, esgrad.ES)


def test_a_callback_finds_what_it_finds_on_es():
    seen = []

    def callback(es):
        es.save("state.npz")
        assert (es.load("state.npz").mean == es.mean).all()
        assert es.stats.keys() == {"grad_norm", "grad_variance", "grad_snr", "dropped"}
        assert es.ask().shape == (es.popsize, 2) == (len(es.seeds), 2)
        seen.append((es.generation, es.mean, es.gradient, f"{es.sigma:g} {es.estimator.name}"))
        return es.lr

    result = esgrad.minimize(sphere, [100, 100], generations=50, seed=1, callback=callback)
    assert [generation for generation, *_ in seen] == list(range(1, 51))
    assert result.fun < 1e-10 and result.nfev <= 1.01 * 50 * 64
    assert seen[1][1] - seen[0][1] == pytest.approx(seen[1][2], rel=0.3)
    unwatched = esgrad.minimize(sphere, [100, 100], generations=50, seed=1)
    assert (unwatched.x == result.x).all()
    with pytest.warns(RuntimeWarning, match='setting lr .* no effect.*method="es"'):
        esgrad.minimize(sphere, [1], generations=1, callback=lambda es: setattr(es, "lr", 0))


@pytest.mark.parametrize("options", [{}, {"lr": 0.1}], ids=str)
def test_only_true_from_a_callback_stops_it(options):
    def generations(callback):
        return esgrad.minimize(sphere, [1], generations=5, callback=callback, **options).nit

    for answer in (io.StringIO().write("a"), 1.0, "stop", [True], np.ones(3), np.float64(1), False):
        assert generations(lambda es, answer=answer: answer) == 5
    for answer in (True, np.True_, np.array(True)):
        assert generations(lambda es, answer=answer: es.generation == 2 and answer) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maxiter": 10}, "maxiter is SciPy's argument. Here, write generations="),
        ({"maxfev": 10, "method": "cma"}, "write max_evaluations="),
        ({"options": {"maxiter": 10}}, "give each option as a keyword"),
        ({"max_evals": 10}, "Did you mean 'max_evaluations'"),
        ({"method": "Nelder-Mead"}, "unknown search 'Nelder-Mead'.*Valid: auto, es"),
        ({"method": "cma", "lr": 0.1}, "unknown option of CMA 'lr'"),
        ({"lr": 0.1, "restarts": 2}, 'restarts is for the adaptive searches.*method="auto"'),
        ({"ftol": -1}, "ftol must be a finite number at least 0"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_arguments_are_named_before_f_is_called(options, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.minimize(pytest.fail, [1.0, 2.0], **options)
