"""The manual is run, and its links are followed."""

import re
import shlex
from pathlib import Path

import pytest
from commands import ROOT, python

import esgrad
from esgrad import train

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def train_commands():
    pattern = r"^\s*(?:mpirun -n \d+ )?python -m esgrad\.train (.*?)(?:\s+#.*)?$"
    found = {line for page in PAGES for line in re.findall(pattern, page.read_text(), re.MULTILINE)}
    return sorted(line for line in found if not re.search(r"FILE|resume=|\.\.\.", line))


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_python_blocks_run(page):
    Path("page.py").write_text("\n".join(python_blocks(page)))
    python("page.py")


@pytest.mark.parametrize("line", train_commands())
def test_train_commands_run(line, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    short = ["generations=1", "max_episode_steps=5", "final_episodes=1", "workers=1"]
    assert train.main([*shlex.split(line), *short, f"out={tmp_path / 'run'}"]) == 0


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert all(str(page.relative_to(ROOT)) in PAGES[0].read_text() for page in PAGES[1:])


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/reference/api.md").read_text()
    assert set(esgrad.__all__) <= set(re.findall(r"`(\w+)`", page))
