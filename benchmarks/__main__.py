"""Measure esgrad beside its peers, and print Markdown tables.

    pip install -e '.[benchmarks,mpich,mujoco]'
    python -m benchmarks [SECTION ...]

Run it on an idle machine. A peer that is not installed is reported as absent.
"""

import argparse
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import (
    ask_tell,
    bbob,
    gym_engine,
    memory,
    mujoco_speed,
    own_networks,
    ppo,
    ranks,
    rollouts,
    scaling,
    searches,
    startup,
    swingup,
    vector,
    walker,
)
from benchmarks.report import machine
from benchmarks.timing import Options, pinned


def _draws(options: Options) -> Iterator[str]:
    size = ["--dim", "10000", "--repeats", "2"] if options.quick else []
    command = [sys.executable, str(Path(__file__).with_name("draws.py")), *size]
    with pinned(1):
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    yield "A gradient estimate of a trivial function, beside drawing as many normal numbers."
    yield f"```\n{output}```"


SECTIONS: dict[str, Callable[[Options], Iterator[str]]] = {
    "walker": walker.section,
    "mujoco": mujoco_speed.section,
    "swingup": swingup.section,
    "vector": vector.section,
    "ppo": ppo.section,
    "ppo_walker": ppo.walker_section,
    "gymnasium": gym_engine.section,
    "networks": own_networks.section,
    "ask_tell": ask_tell.section,
    "rollouts": rollouts.section,
    "searches": searches.section,
    "bbob": bbob.section,
    "scaling": scaling.section,
    "ranks": ranks.section,
    "startup": startup.section,
    "memory": memory.section,
    "draws": _draws,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it all runs")
    parser.add_argument(
        "--policy", type=Path, default="walker", help="another trained walker, ours or estool's"
    )
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}. Choose from {', '.join(SECTIONS)}.")
    options = Options(arguments.quick, arguments.policy)

    print("# Benchmarks", machine(), sep="\n\n", end="\n\n")
    if options.quick:
        print("**This is a quick run, at small sizes: do not quote its figures.**\n")
    status = 0
    for name in arguments.sections or SECTIONS:
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        try:
            for paragraph in SECTIONS[name](options):
                print(paragraph, end="\n\n", flush=True)
        except Exception:  # The other sections are still worth having.
            traceback.print_exc()
            print("**This section failed.**\n")
            status = 1
        print(f"[{name} took {time.perf_counter() - start:.0f} s]", file=sys.stderr)
    return status


if __name__ == "__main__":
    raise SystemExit(main())
