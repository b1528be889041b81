"""MAP-Elites (Mouret and Clune, 2015) on the walker, with pyribs: a good gait of every kind.

    pip install ribs
    python agents/map_elites.py [ITERATIONS]

A gait's kind is the share of the time that each foot is on the ground. It also runs under mpirun.
"""

import sys

from ribs.archives import GridArchive
from ribs.emitters import IsoLineEmitter
from ribs.schedulers import Scheduler

import esgrad

FEET = [8, 13]  # The entries of the observation that are 1 while a foot touches.

with esgrad.Rollouts("BipedalWalker", hidden=[], episodes=2, max_episode_steps=400) as play:
    archive = GridArchive(solution_dim=play.size, dims=[10, 10], ranges=[(0, 1), (0, 1)], seed=0)
    emitter = IsoLineEmitter(
        archive, x0=play.x0, iso_sigma=0.3, line_sigma=0.2, batch_size=128, seed=0
    )
    scheduler = Scheduler(archive, [emitter])
    for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 500):
        # The same terrains each time, or the archive would fill with the lucky.
        result = play(scheduler.ask(), seed=1000)
        contact = result.mean_observations[:, :, FEET].mean(axis=1)
        scheduler.tell(result.returns.mean(axis=1), contact)
    policy = play.policy(archive.best_elite["solution"])

unseen = esgrad.score(policy, episodes=20, engine="auto")
if esgrad.is_root():
    policy.save("elite.npz")
    print(f"gaits: {len(archive)} of {archive.cells}")
    print(f"best: {archive.stats.obj_max:.1f}")
    print(f"unseen: {unseen.mean:.1f} on other terrains")
