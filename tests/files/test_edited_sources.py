"""A run knows the files that it depends on, and their edits are never mixed in unasked."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import command, params
from folders import KEYS, QUICK, edit

from esgrad import plot, sweep, train
from esgrad.analysis.runs import find_runs, grouped
from esgrad.records.sources import read_sources
from esgrad.storage import FORMAT_VERSION

FILES = {
    "shop.py": """
from pathlib import Path

import numpy as np
from toy_envs import Reach

from shop_rules.taxes import TAX

HERE = Path(__file__).parent
FEE = float((HERE / "fee.txt").read_text())


class Shop(Reach):
    def __init__(self, price, log, lazy):
        super().__init__(steps=3)
        self.price, self.log = float(Path(price).read_text()), log

    def reset(self, **keys):
        self.rebate = sum(np.loadtxt(path) for path in HERE.glob("rebates/*"))
        open(self.log, "a").close()
        return super().reset(**keys)

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + self.price - TAX - FEE + self.rebate, *rest
""",
    "shop_rules/__init__.py": "",
    "shop_rules/taxes.py": "from .rates import RATE\n\nTAX = RATE\n",
    "shop_rules/rates.py": "RATE = 1\n",
    "wrap.py": "from gymnasium import Wrapper\n\nclass Same(Wrapper): ...\n",
    "method.py": "from esgrad.algorithms.searches.snes import SNES\n\nclass Mine(SNES): ...\n",
    **dict.fromkeys(["price.txt", "fee.txt", "rebates/may.txt", "lazy.txt"], "100\n"),
}
SHOP = [
    *("env=p/shop.py:Shop", "wrappers=p/wrap.py:Same", "algo=p/method.py:Mine", *QUICK.split()),
    *("env_kwargs={price: p/price.txt, log: p/log.txt, lazy: p/lazy.txt}", "tensorboard=false"),
]


@pytest.fixture
def project(monkeypatch):
    for name, text in FILES.items():
        Path("p", name).parent.mkdir(parents=True, exist_ok=True)
        Path("p", name).write_text(text)
    Path("p/log.txt").touch()
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent.parent), prepend=":")
    yield
    for name in [name for name in sys.modules if name.startswith("shop_rules")]:
        del sys.modules[name]


def test_a_resume_names_the_file_that_changed(project, refused):
    assert train.main([*SHOP, "out=r"]) == 0
    for name, text in FILES.items():
        if text:
            Path("p", name).write_text(text.replace("100", "7") + "\n")
            said = refused(train, "resume=r", "generations=5")
            assert f"{Path('p', name).resolve()} has changed" in said
            Path("p", name).write_text(text, newline="\r\n")
    Path("p/log.txt").write_text("What the environment writes is none of its sources.")
    assert train.main(["resume=r", "generations=5"]) == 0


def test_accepted_edits_renew_the_best_score_and_hold_once(project, refused, capsys):
    assert train.main([*SHOP, "out=r"]) == 0
    edit("p/price.txt", "100", "-900")
    assert train.main(["resume=r", "generations=4", "accept_edits=true"]) == 0
    assert "price.txt has changed" in capsys.readouterr().err
    assert json.loads(Path("r/summary.json").read_text())["best_eval_return"] < -2700
    assert train.main(["resume=r", "generations=5"]) == 0
    edit("p/price.txt", "-900", "1")
    assert "price.txt has changed" in refused(train, "resume=r", "generations=6")


def test_files_that_have_moved_are_still_compared(project):
    assert train.main([*SHOP, "out=r"]) == 0
    shutil.move("p", "q")
    moved = ["resume=r", *(word.replace("p/", "q/") for word in SHOP), "generations=4"]
    edit("q/shop_rules/rates.py", "1", "22")
    assert "q/shop_rules/rates.py has changed" in command("train", *moved, status=2).stderr
    edit("q/shop_rules/rates.py", "22", "1")
    command("train", *moved)


def test_a_sweep_names_the_file_and_so_does_its_plot(project, refused, capsys):
    assert sweep.main([*SHOP, "out=s"]) == 0
    edit("p/fee.txt", "100", "0")
    for more in ("seeds=1", "seeds=2", "sigma=0.1,0.2"):
        assert "fee.txt has changed" in refused(sweep, *SHOP, "out=s", more)
    assert sweep.main([*SHOP, "out=s", "seeds=2", "accept_edits=true"]) == 0
    capsys.readouterr()
    assert plot.main(["s"]) == 0
    assert f"different versions of {Path('p/fee.txt').resolve()}," in capsys.readouterr().err


def test_the_first_policy_binds_a_sweep_and_no_resume(run, refused):
    assert sweep.main([*KEYS, "init=r", "out=s"]) == 0
    assert train.main(["resume=r", "generations=4"]) == 0
    assert "r/policy.npz has changed" in refused(sweep, *KEYS, "init=r", "out=s", "seeds=2")
    assert train.main(["resume=s/base/seed-0", "generations=4"]) == 0
    assert not np.array_equal(params("s/base/seed-0"), params("r"))


@pytest.mark.parametrize(
    "words", [["env=InvertedPendulum", "env_kwargs.xml_file=./robot/top.xml"], ["env=bot.py:make"]]
)
def test_a_robot_depends_on_all_of_its_model(words, refused):
    pytest.importorskip("mujoco")
    Path("robot/meshes").mkdir(parents=True)
    stock = Path(gymnasium.__file__).parent / "envs/mujoco/assets/inverted_pendulum.xml"
    shutil.copy(stock, "robot/cart.xml")
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    Path("robot/meshes/rock.obj").write_text(corners)
    Path("robot/top.xml").write_text(
        "<mujoco><compiler meshdir='meshes'/><include file='cart.xml'/>"
        '<asset><mesh file="rock.obj"/></asset></mujoco>'
    )
    Path("bot.py").write_text(
        "import gymnasium\n\ndef make(name='top'):\n"
        "    return gymnasium.make('InvertedPendulum-v5', xml_file=f'./robot/{name}.xml')\n"
    )
    assert train.main([*words, *QUICK.split(), "engine=gymnasium", "out=r"]) == 0
    names = {Path(path).name for path in read_sources(Path("r"))}
    assert names - {"bot.py"} == {"top.xml", "cart.xml", "rock.obj"}
    edit("robot/cart.xml", "-9.81", "-1.62")
    assert "cart.xml has changed" in refused(train, "resume=r", "generations=4")


def test_a_stock_task_depends_on_nothing():
    assert train.main(["env=Pendulum", *QUICK.split(), "max_episode_steps=3", "out=r"]) == 0
    assert not Path("r/sources.json").exists()


def test_new_runs_gain_no_edge_from_an_evaluation_that_old_ones_lack():
    for seed in range(2):
        assert train.main([*KEYS, "eval_every=2", f"seed={seed}", f"out=all/{seed}"]) == 0

    def evaluated():
        [group] = grouped(find_runs([Path("all")]))
        return [run.series("eval_return")[0].tolist() for run in group.runs]

    assert evaluated() == [[2, 3], [2, 3]]
    edit("all/0/summary.json", f'"format_version": {FORMAT_VERSION}', '"format_version": 2')
    assert evaluated() == [[2], [2]]
