"""Small runs and sweeps, and what their folders hold."""

from pathlib import Path

from commands import TOYS

QUICK = "hidden=[] popsize=4 generations=3 eval_every=1 eval_episodes=2 final_episodes=2 workers=1"
KEYS = [f"env={TOYS}:Reach", *QUICK.split()]


def contents(folder="."):
    """Every file's bytes and every folder's name, the hidden ones too."""
    paths = (path for path in Path(folder).rglob("*") if "__pycache__" not in path.parts)
    return {str(path): path.is_file() and path.read_bytes() for path in paths}


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))
