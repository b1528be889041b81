"""Whole episodes on a compiled simulator, for a network that its kernel cannot run."""

import numpy as np

from esgrad.policies.actions import ActionHead
from esgrad.policies.protocol import Network
from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.kernel.reservoir import reservoir_slot

BATCH_SIZE = 64
"""How many episodes run side by side. It is fixed, since a network's rounding depends on it."""
_BUFFERED_STEPS = 64


class SteppedEpisodes:
    """One call of an engine's `run`. An environment whose episode ends takes the next at once."""

    def __init__(
        self,
        batch: CompiledBatch,
        network: Network,
        head: ActionHead,
        episodes: Episodes,
        outcomes: Outcomes,
    ) -> None:
        self._episodes, self._outcomes, self._decode = episodes, outcomes, head.batch_decoder()
        self._batch, self._actors = batch, network.start_batch(BATCH_SIZE)
        self._limit = episodes.steps_within(batch.time_limit)
        self._sums = np.zeros(batch.observations.shape)
        self._episode_of, self._waiting = np.full(BATCH_SIZE, -1), 0
        """Each environment's episode, or −1, and the next episode to begin."""
        self._totals, self._marks, self._rises = np.zeros((3, BATCH_SIZE))
        """The return so far, and the return and the step at the last rise that put off a stall."""
        self._seen: list[tuple[np.ndarray, ...]] = []

    def run(self) -> None:
        """Fills the outcomes."""
        batch, episodes, episode_of = self._batch, self._episodes, self._episode_of
        self._begin(np.arange(BATCH_SIZE))
        idle = BATCH_SIZE - self._waiting
        with np.errstate(invalid="ignore", over="ignore"):
            while idle < BATCH_SIZE:
                self._step()
                if np.count_nonzero(batch.ended) > idle:
                    ended = np.flatnonzero(batch.ended & (episode_of >= 0))
                    self._finish(ended)
                    self._begin(ended[: len(episodes.seeds) - self._waiting])
                    idle = int(np.count_nonzero(batch.ended))
        self._store_seen()

    def _begin(self, envs: np.ndarray) -> None:
        batch, episodes = self._batch, self._episodes
        chosen = np.arange(self._waiting, min(self._waiting + len(envs), len(episodes.seeds)))
        envs, self._waiting = envs[: len(chosen)], self._waiting + len(chosen)
        self._episode_of[envs], batch.next_seeds[envs] = chosen, episodes.seeds[chosen]
        self._totals[envs] = self._marks[envs] = self._rises[envs] = 0
        self._sums[envs] = 0
        for env, member in zip(envs, episodes.member[chosen], strict=True):
            self._actors.load(env, episodes.params[member])
        levels = (
            np.ones(len(chosen)) if episodes.difficulty is None else episodes.difficulty[chosen]
        )
        for level in set(levels.tolist()):
            batch.set_difficulty(level)
            batch.reset(envs[levels == level])

    def _step(self) -> None:
        batch, episodes, episode_of = self._batch, self._episodes, self._episode_of
        if episodes.sample or episodes.record:
            self._seen.append((episode_of.copy(), batch.clocks.copy(), batch.observations.copy()))
            if len(self._seen) == _BUFFERED_STEPS:
                self._store_seen()
        inputs = batch.observations
        if episodes.summarize:
            self._sums += inputs
        if episodes.normalizer is not None:
            inputs = episodes.normalizer(inputs)
        outputs = self._actors(inputs, batch.ended)
        if episodes.noise is not None:
            outputs = outputs + episodes.noise[episode_of, batch.clocks * ~batch.ended]
        batch.step(self._decode(outputs))
        self._totals += batch.rewards
        if np.isnan(outputs).any():  # An argmax or a clip would have hidden it.
            diverged = np.isnan(outputs).any(axis=1)
            batch.diverged |= diverged
            batch.ended |= diverged
        if self._outcomes.rewards is not None:
            live = episode_of >= 0
            self._outcomes.rewards[episode_of[live], batch.clocks[live] - 1] = batch.rewards[live]
        if self._limit < batch.time_limit:
            batch.ended |= batch.clocks >= self._limit
        if episodes.stall_steps:
            risen = self._totals > self._marks + episodes.stall_gain
            self._marks[risen], self._rises[risen] = self._totals[risen], batch.clocks[risen]
            batch.ended |= batch.clocks >= self._rises + episodes.stall_steps

    def _finish(self, envs: np.ndarray) -> None:
        batch, outcomes, done = self._batch, self._outcomes, self._episode_of[envs]
        diverged, lengths = batch.diverged[envs], batch.clocks[envs]
        outcomes.returns[done] = np.where(diverged, np.nan, self._totals[envs])
        outcomes.lengths[done], outcomes.last_rewards[done] = lengths, batch.rewards[envs]
        outcomes.terminated[done] = batch.terminated[envs] & ~diverged
        if outcomes.observations is not None:
            outcomes.observations[done, lengths] = batch.observations[envs]
        if outcomes.final_observations is not None and outcomes.observation_sums is not None:
            outcomes.final_observations[done] = batch.observations[envs]
            outcomes.observation_sums[done] = self._sums[envs]
        if outcomes.info is not None:
            outcomes.info[done] = [*map(batch.episode_info, envs)]
        self._episode_of[envs] = -1

    def _store_seen(self) -> None:
        """Writes the buffered observations, in bulk since NumPy's overhead is most of the cost."""
        if not self._seen:
            return
        outcomes, columns = self._outcomes, [*map(np.concatenate, zip(*self._seen, strict=True))]
        episode, clock, seen = (column[columns[0] >= 0] for column in columns)
        self._seen.clear()
        if outcomes.observations is not None:
            outcomes.observations[episode, clock] = seen
        if outcomes.sample is not None:
            slots = self._episodes.sample
            slot = reservoir_slot(self._episodes.seeds[episode], clock, slots)
            kept = slot < slots
            outcomes.sample[episode[kept], slot[kept]] = seen[kept]  # The latest one stays.
