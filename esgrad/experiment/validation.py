"""Evaluations during a run, and the choice of its best policy.

The highest of many evaluations is partly the luckiest. With `confirm_episodes`, an evaluation only
nominates a policy, and episodes that had no part in that decide.
"""

import math

import numpy as np

from esgrad.algorithms.searches.population import Population
from esgrad.algorithms.streams import Purpose, env_seeds
from esgrad.evaluation.jobs import EpisodeJob
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.run_state import RunState, Validation
from esgrad.policies.policy import Policy
from esgrad.records.metrics import info_columns

EVAL_SEED = 1_000_000
"""Evaluations during a run use seeds from here on, and the final score uses those from 0."""
_DECISIVE = 3.0
"""The sequential test ends early once the lead is this many standard errors."""
_FIRST_ROUND = 128
"""Fewer episodes would often miss a rare fall, and so understate the standard error."""


def evaluate(run: RunState, rollouts: RolloutPool, may_stop: bool = False) -> Validation:
    """Evaluate the policy, and set it against the best so far.

    Only an evaluation that `may_stop` the run confirms its target. Nothing changes here, so one
    that is interrupted can be made again.
    """
    config, trainer, at = run.plan.config, run.plan.trainer, run.at
    source, policy = trainer.evaluation_source(), run.plan.policy()
    each = 1 if isinstance(source, Population) else config.eval_episodes
    job = EpisodeJob(_label(run), config.engine, source, each, trainer.normalizer)
    outcomes = rollouts.run(job, EVAL_SEED + np.arange(config.eval_episodes))
    finite, steps = np.isfinite(outcomes.returns), int(outcomes.lengths.sum())
    best = run.best, at.best_eval, at.best_episodes
    if not finite.any():
        return Validation({}, steps, *best)
    score = float(outcomes.returns[finite].mean())
    row = {"eval_return": score} | info_columns(run.plan.task.log_info, outcomes.info, "eval_")
    if trainer.reward.column:
        row[trainer.reward.column] = float(trainer.reward.returns(outcomes)[finite].mean())

    confirmation = _Confirmation(run, rollouts)
    is_at_target = may_stop and config.target is not None and score >= config.target
    if is_at_target and config.confirm_episodes:
        row["confirmed_return"] = _mean(confirmation.play(policy, confirmation.fresh_seeds()))
    if run.best is None or confirmation.beats(policy, score, run.best):
        best = policy, score, config.eval_episodes
    elif confirmation.best_score is not None:
        best = run.best, confirmation.best_score, config.eval_episodes
    return Validation(row, steps + confirmation.steps, *best)


class _Confirmation:
    """The further episodes that one evaluation calls for, and the count of their steps."""

    def __init__(self, run: RunState, rollouts: RolloutPool) -> None:
        self._run, self._rollouts, self._config = run, rollouts, run.plan.config
        self.steps = 0
        self.best_score: float | None = None
        """The best policy's evaluation, if that had to be made again."""

    def fresh_seeds(self) -> np.ndarray:
        config, generation = self._config, self._run.at.generation
        return env_seeds(config.seed, generation, config.confirm_episodes, Purpose.CONFIRMATION)

    def play(self, policy: Policy, seeds: np.ndarray) -> np.ndarray:
        engine, label = self._config.engine, _label(self._run)
        score = self._rollouts.score(policy, seeds, engine, label, reports=False)
        self.steps += score.steps
        return score.returns

    def beats(self, policy: Policy, score: float, best: Policy) -> bool:
        """Whether `policy`, whose evaluation is `score`, is to replace `best`."""
        config, at = self._config, self._run.at
        if config.confirm_episodes:
            return self._sequential_test(policy, best)
        if at.best_episodes == config.eval_episodes and at.best_eval is not None:
            return score > at.best_eval
        # A resume has changed the episodes, and the old score cannot be compared with this one.
        seeds = EVAL_SEED + np.arange(config.eval_episodes)
        again = _mean(self.play(best, seeds))
        if config.eval_policy == "draws":  # `score` is then not the policy's own.
            return not _mean(self.play(policy, seeds)) <= again
        self.best_score = again
        return not score <= again

    def _sequential_test(self, policy: Policy, best: Policy) -> bool:
        """Run both on the same fresh seeds, in rounds that double, until one clearly leads."""
        seeds, leads, played = self.fresh_seeds(), np.empty(0), 0
        while played < len(seeds):
            batch = seeds[played : max(2 * played, _FIRST_ROUND)]
            lead = self.play(policy, batch) - self.play(best, batch)
            leads, played = np.append(leads, lead[np.isfinite(lead)]), played + len(batch)
            if leads.size and abs(leads.mean()) >= _DECISIVE * leads.std() / math.sqrt(leads.size):
                break
        return _mean(leads) > 0


def _mean(returns: np.ndarray) -> float:
    finite = returns[np.isfinite(returns)]
    return float(finite.mean()) if finite.size else math.nan


def _label(run: RunState) -> str:
    return f"the evaluation of generation {run.at.generation}"
