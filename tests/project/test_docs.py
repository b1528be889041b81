"""The manual's examples are run, and its links are followed. `make docs` checks the site."""

import re
import runpy
import shlex
import shutil
import tomllib
from ctypes.util import find_library
from dataclasses import fields
from pathlib import Path

import pytest
from commands import ROOT, python

from esgrad import __main__ as script
from esgrad.algorithms.registry import ALGORITHMS
from esgrad.config.keys import CHANGEABLE, Config

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
MANUAL = [page for page in PAGES if page.parent.name != "reports"]
OF_ALGORITHMS = [page for page in sorted(DOCS.glob("algorithms/*.md")) if page.stem != "index"]

_RUN = "generations=2 max_episode_steps=5 final_episodes=1 workers=1"
SHORTENED = {
    "train": _RUN,
    "sweep": f"{_RUN} seeds=2 tune_seeds=1",
    "evaluate": "episodes=1 max_episode_steps=5 workers=1",
    "diagnose": "episodes=1024 workers=1",
}
LIBRARIES = {
    "guides/networks.md": ["torch", "onnxruntime"],
    "guides/vector.md": ["envpool"],
    "tutorials/robot.md": ["onnxruntime"],
}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    """(language, the name of the file that it shows, text)."""
    return re.findall(r'(?ms)^```(\w+)(?: title="(\S+)")?\n(.*?)^```', page.read_text())


def shell_commands(page):
    text = "".join(text for language, _, text in blocks(page) if language == "sh")
    lines = re.sub(r"\$\{?ESGRAD\}?", str(ROOT), text.replace("\\\n", "")).splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def has_examples(page):
    return bool(re.search("^```python|^(mpirun .*)?python -m esgrad", page.read_text(), re.M))


def run_shortened(words):
    """Other programs than esgrad, such as pip and TensorBoard, are left out."""
    if words[0] == "cp":
        shutil.copy(*words[1:])
    elif found := re.match(r"(?:mpirun -n \d+ )?python -m esgrad\.(\w+)", " ".join(words)):
        arguments = words[len(found[0].split()) :] + SHORTENED.get(found[1], "").split()
        if not find_library("EGL"):  # MuJoCo cannot draw.
            arguments = [word for word in arguments if word != "video=robot.gif"]
        assert script.main([found[1], *arguments]) == 0, words


@each(list(filter(has_examples, MANUAL)))
def test_examples_run(page):
    """A page's files are saved, its commands run in order, and then its Python runs as a script."""
    for library in LIBRARIES.get(f"{page.parent.name}/{page.name}", ()):
        pytest.importorskip(library)
    if page.parent.name != "tutorials":  # Those start in an empty folder, and the rest in a clone.
        for folder in ("agents", "configs", "envs"):
            shutil.copytree(ROOT / folder, folder)
    for _, name, text in blocks(page):
        if name:
            Path(name).write_text(text)
    for words in shell_commands(page):
        run_shortened(words)
    if code := [text for language, name, text in blocks(page) if language == "python" and not name]:
        Path("page.py").write_text("\n".join(code))
        python("page.py")


@each(MANUAL)
def test_no_command_stands_where_it_would_not_be_run(page):
    rest = re.sub(r"(?ms)^```(sh|text)\n.*?^```", "", page.read_text())
    assert re.findall(r"(?m)^\s*(?:mpirun .*)?(?:python -m esgrad|pip install).*", rest) == []


def test_install_lines_name_the_clone_and_extras_that_exist():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = [w for page in MANUAL for w in shell_commands(page) if w[:2] == ["pip", "install"]]
    assert lines
    for *_, target in lines:
        place, _, chosen = target.rstrip("]").partition("[")
        assert place in (".", str(ROOT)) and set(chosen.split(",")) <= extras.keys(), target
    assert [page for page in PAGES if "esgrad[" in page.read_text()] == []


@each(PAGES)
def test_links_lead_somewhere_in_a_clone(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(([^)#]+)", PAGES[0].read_text())
    assert {str(page.relative_to(ROOT)) for page in PAGES[1:]} <= set(listed)


def test_every_algorithm_has_a_page_in_one_form():
    covered = []
    for page in OF_ALGORITHMS:
        headings = re.findall(r"(?m)^## (.*)", text := page.read_text())
        assert headings == ["Example", "What it supports", "How it works", "Results", "Keys"], page
        covered += re.search("<!-- keys of (.*) -->", text)[1].split(", ")
    assert sorted(covered) == sorted(ALGORITHMS)


def table_of_keys(subject):
    hook = runpy.run_path(str(DOCS / "hooks/keys.py"))["on_page_markdown"]
    rows = re.findall(r"(?m)^\| `(\w+)`(.*)", hook(f"<!-- keys of {subject} -->"))
    return dict(rows)


def test_the_table_of_keys_has_every_key_with_its_users():
    table = table_of_keys("train")
    assert list(table) == [field.name for field in fields(Config)]
    assert {name for name, row in table.items() if "†" in row} == set(CHANGEABLE)
    assert "| `0.2` | ppo |" in table["clip_range"] and "| `0` | all |" in table["seed"]


def test_an_algorithms_table_has_its_own_keys_and_defaults():
    table = table_of_keys("ppo, a2c")
    assert "| `4`<br>a2c: `1` |" in table["n_epochs"] and "| `64,64` |" in table["hidden"]
    assert not table.keys() & {"popsize", "shaping", "workers"}
    assert "(only cma)" in table_of_keys("cma, snes")["covariance"]
