"""The loop that runs a batch of episodes, refilling each lane as its episode ends."""

import math
from collections.abc import Callable

from esgrad.native.pointers import accumulate, advanced, given
from esgrad.rollout.kernel.job import (
    CLOCK,
    DEADLINE,
    EPISODE,
    LIVE,
    MEMBER,
    REWARD,
    TERMINATED,
    EpisodeArrays,
    PlayArguments,
    Workspace,
)
from esgrad.rollout.kernel.logged import write_info
from esgrad.rollout.kernel.policy import assign, choose, forward, squash
from esgrad.rollout.kernel.reservoir import reservoir_slot
from esgrad.sims.lanes import Mask, Rows, any_of, first, inline, lane_numbers, routine, where
from esgrad.sims.simulator import Physics, Simulator

_reservoir_slot = inline(reservoir_slot)


@inline
def _deadline(arrays: EpisodeArrays, clock: int) -> int:
    """The step at which an episode ends, unless its return rises after step `clock`."""
    limit = arrays.time_limit
    return min(limit, clock + arrays.stall_steps) if arrays.stall_steps else limit


def episode_loop(simulator: Simulator, physics: Physics) -> Callable[..., None]:
    """The entry for one simulator, whose sizes are constants in it."""
    inputs, outputs, width = simulator.observations, simulator.head.outputs, simulator.lanes
    reset, step, settle_steps = physics.reset, physics.step, simulator.settle_steps
    has_difficulty, difficulty_row = simulator.has_difficulty, len(simulator.parameters)
    decode = choose if simulator.head.kind == "discrete" else squash

    @inline
    def begin(work: Workspace, arrays: EpisodeArrays, lane: int, episode: int) -> None:
        status = work.status
        status.ints[EPISODE, lane], status.ints[CLOCK, lane] = episode, -settle_steps
        status[REWARD, lane], status.masks[TERMINATED, lane] = 0.0, False
        work.totals[lane] = work.marks[lane] = 0.0
        status.ints[DEADLINE, lane] = _deadline(arrays, 0)
        if given(arrays.observation_sums):
            for i in range(inputs):
                work.observation_sums[i * width + lane] = 0.0
        if has_difficulty:
            difficulty = arrays.difficulty[episode] if given(arrays.difficulty) else 1.0
            work.state[difficulty_row, lane] = difficulty
        assign(work, arrays, lane, arrays.member[episode])
        reset(work.state, work.scratch, lane, arrays.seeds[episode], work.observations)

    @inline
    def finish(work: Workspace, arrays: EpisodeArrays, lane: int, broken: bool) -> None:
        status = work.status
        episode = status.ints[EPISODE, lane]
        arrays.returns[episode] = math.nan if broken else work.totals[lane]
        arrays.lengths[episode] = status.ints[CLOCK, lane]
        arrays.terminated[episode] = status.masks[TERMINATED, lane]
        arrays.last_rewards[episode] = status[REWARD, lane]
        if given(arrays.observation_sums):
            for i in range(inputs):
                place = episode * inputs + i
                arrays.final_observations[place] = work.observations[i, lane]
                arrays.observation_sums[place] = work.observation_sums[i * width + lane]

    @inline
    def keep_sample(work: Workspace, arrays: EpisodeArrays) -> None:
        status, slots = work.status, arrays.sample_size
        for lane in range(width):
            episode, clock = status.ints[EPISODE, lane], status.ints[CLOCK, lane]
            if status.masks[LIVE, lane] and clock >= 0:
                slot = _reservoir_slot(arrays.seeds[episode], clock, slots)
                if slot < slots:
                    row = advanced(arrays.sample, (episode * slots + slot) * inputs)
                    for i in range(inputs):
                        row[i] = work.observations[i, lane]

    @inline
    def record(work: Workspace, arrays: EpisodeArrays) -> None:
        status = work.status
        for lane in range(width):
            episode, clock = status.ints[EPISODE, lane], status.ints[CLOCK, lane]
            if status.masks[LIVE, lane] and episode >= 0 and clock >= 0:
                row = advanced(arrays.observations, (episode * (work.horizon + 1) + clock) * inputs)
                for i in range(inputs):
                    row[i] = work.observations[i, lane]
                if clock > 0:
                    arrays.rewards[episode * work.horizon + clock - 1] = status[REWARD, lane]

    @inline
    def add_noise(work: Workspace, arrays: EpisodeArrays, values: Rows) -> None:
        status = work.status
        for lane in range(width):
            episode, clock = status.ints[EPISODE, lane], status.ints[CLOCK, lane]
            if status.masks[LIVE, lane] and clock >= 0:
                for i in range(outputs):
                    values[i, lane] += arrays.noise[(episode * work.horizon + clock) * outputs + i]

    @inline
    def move_marks(work: Workspace, arrays: EpisodeArrays) -> None:
        status = work.status
        for lane in range(width):
            if work.totals[lane] > work.marks[lane] + arrays.stall_gain[0]:
                work.marks[lane] = work.totals[lane]
                status.ints[DEADLINE, lane] = _deadline(arrays, status.ints[CLOCK, lane])

    @inline
    def advance(work: Workspace, arrays: EpisodeArrays, live: Mask, playing: Mask) -> None:
        if given(arrays.sample):
            keep_sample(work, arrays)
        if given(arrays.observation_sums):
            for i in range(inputs):
                sums = advanced(work.observation_sums, i * width)
                accumulate(sums, where(playing, work.observations[i], 0.0))
        values = forward(work, arrays, playing, inputs, width)
        if given(arrays.noise):
            add_noise(work, arrays, values)
        decode(work, values, outputs, playing)
        reward, terminated = step(work.state, work.scratch, work.actions, work.observations, live)
        reward = where(playing, reward, 0.0)
        accumulate(work.totals, reward)
        work.status[REWARD], work.status.masks[TERMINATED] = reward, playing & terminated
        work.status.ints[CLOCK] += 1
        if arrays.stall_steps:
            move_marks(work, arrays)

    @routine
    def play(arguments: PlayArguments, item: int, thread: int) -> None:
        work, arrays, info = arguments
        # Every lane starts at the end of episode −1, so that filling it is refilling it.
        status, waiting = work.status, 0
        status.masks[LIVE] = status.masks[TERMINATED] = True
        status.ints[EPISODE] = status.ints[MEMBER] = -1
        status.ints[CLOCK] = 0
        while any_of(status.masks[LIVE]):
            if given(arrays.observations):
                record(work, arrays)
            live, clock = status.masks[LIVE], status.ints[CLOCK]
            playing = live & (clock >= 0)
            finite = abs(status[REWARD]) < math.inf
            for i in range(inputs):
                finite &= abs(work.observations[i]) < math.inf
            ended = ~finite | status.masks[TERMINATED] | (clock >= status.ints[DEADLINE])
            ended &= playing
            if not any_of(ended):
                advance(work, arrays, live, playing)
            while any_of(ended):
                lane = first(ended)
                ended &= lane_numbers(ended) != lane
                episode = status.ints[EPISODE, lane]
                if episode >= 0:
                    finish(work, arrays, lane, not finite[lane])
                    write_info(info, episode, work.state, lane, status.ints[CLOCK, lane])
                if waiting < arrays.episodes:
                    begin(work, arrays, lane, waiting)
                    waiting += 1
                else:
                    status.masks[LIVE, lane] = False

    return play
