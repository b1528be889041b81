"""Evaluations during a run, and the choice of its best policy."""

import numpy as np

from esgrad.algorithms.searches.population import Population
from esgrad.experiment.jobs import EpisodeJob
from esgrad.experiment.rollouts import Rollouts
from esgrad.experiment.run_state import RunState
from esgrad.records.metrics import Row

EVAL_SEED = 1_000_000
"""Evaluations during a run use seeds from here on, and the final score uses those from 0."""


def validate(run: RunState, rollouts: Rollouts) -> Row:
    """Evaluate the policy, keep it if it is the best so far, and return its columns of the log."""
    config, trainer, at = run.plan.config, run.plan.trainer, run.at
    source = trainer.evaluation_source()
    each = 1 if isinstance(source, Population) else config.eval_episodes
    label = f"the evaluation of generation {at.generation}"
    job = EpisodeJob(label, config.engine, source, each, trainer.normalizer)
    outcomes = rollouts.run(job, EVAL_SEED + np.arange(config.eval_episodes))
    at.eval_steps += int(outcomes.lengths.sum())
    sound = np.isfinite(outcomes.returns)
    if not sound.any():
        return {}
    at.last_eval = float(outcomes.returns[sound].mean())
    if at.best_eval is None or at.last_eval > at.best_eval:
        at.best_eval, run.best = at.last_eval, run.plan.policy()
    row = {"eval_return": at.last_eval}
    if trainer.reward.column:
        row[trainer.reward.column] = float(trainer.reward.returns(outcomes)[sound].mean())
    return row
