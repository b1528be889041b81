"""The loop that plays a batch of episodes, refilling each lane as its episode ends."""

import math
from collections.abc import Callable

from esgrad.rollout.kernel.job import CLOCK, EPISODE, LIVE, MEMBER, REWARD, TERMINATED, Batch, Plan
from esgrad.rollout.kernel.pointers import add_product, advanced, given
from esgrad.rollout.kernel.policy import assign, choose, forward, squash
from esgrad.sims.lanes import Mask, Rows, any_of, first, fma, inline, lane_numbers, routine, where
from esgrad.sims.simulator import Physics, Simulator


def episode_loop(simulator: Simulator, physics: Physics) -> Callable[[Plan, Batch], None]:
    """The kernel for one simulator, whose sizes are constants in it."""
    inputs, outputs, width = simulator.observations, simulator.head.outputs, simulator.lanes
    reset, step, settle_steps = physics.reset, physics.step, simulator.settle_steps
    decode = choose if simulator.head.kind == "discrete" else squash

    @inline
    def begin(plan: Plan, batch: Batch, lane: int, episode: int) -> None:
        ledger = plan.ledger
        ledger.ints[EPISODE, lane], ledger.ints[CLOCK, lane] = episode, -settle_steps
        ledger[REWARD, lane], ledger.masks[TERMINATED, lane] = 0.0, False
        for row in range(1 + 2 * inputs):
            plan.totals[row * width + lane] = 0.0
        assign(plan, batch, lane, batch.member[episode])
        reset(plan.state, lane, batch.seeds[episode], plan.observations)

    @inline
    def finish(plan: Plan, batch: Batch, lane: int, broken: bool) -> None:
        ledger = plan.ledger
        episode = ledger.ints[EPISODE, lane]
        batch.returns[episode] = math.nan if broken else plan.totals[lane]
        batch.lengths[episode] = ledger.ints[CLOCK, lane]
        batch.terminated[episode] = ledger.masks[TERMINATED, lane]
        batch.last_rewards[episode] = ledger[REWARD, lane]
        if given(batch.moments):
            for row in range(2 * inputs):
                batch.moments[episode * 2 * inputs + row] = plan.totals[(row + 1) * width + lane]

    @inline
    def record(plan: Plan, batch: Batch) -> None:
        ledger = plan.ledger
        for lane in range(width):
            episode, clock = ledger.ints[EPISODE, lane], ledger.ints[CLOCK, lane]
            if ledger.masks[LIVE, lane] and episode >= 0 and clock >= 0:
                row = advanced(batch.observations, (episode * (plan.horizon + 1) + clock) * inputs)
                for i in range(inputs):
                    row[i] = plan.observations[i, lane]
                if clock > 0:
                    batch.rewards[episode * plan.horizon + clock - 1] = ledger[REWARD, lane]

    @inline
    def add_noise(plan: Plan, batch: Batch, values: Rows) -> None:
        ledger = plan.ledger
        for lane in range(width):
            episode, clock = ledger.ints[EPISODE, lane], ledger.ints[CLOCK, lane]
            if ledger.masks[LIVE, lane] and clock >= 0:
                for i in range(outputs):
                    values[i, lane] += batch.noise[(episode * plan.horizon + clock) * outputs + i]

    @inline
    def advance(plan: Plan, batch: Batch, live: Mask, playing: Mask) -> None:
        if given(batch.moments):
            for i in range(inputs):
                seen = where(playing, plan.observations[i], 0.0)
                add_product(plan.totals, 1 + i, seen, 1.0)
                add_product(plan.totals, 1 + inputs + i, seen, seen)
        values = forward(plan, batch, playing, inputs, width)
        if given(batch.noise):
            add_noise(plan, batch, values)
        decode(plan, values, outputs, playing)
        reward, terminated = step(plan.state, plan.actions, plan.observations, live)
        reward = where(playing, reward, 0.0)
        add_product(plan.totals, 0, reward, 1.0)
        plan.ledger[REWARD], plan.ledger.masks[TERMINATED] = reward, playing & terminated
        plan.ledger.ints[CLOCK] += 1

    @routine
    def play(plan: Plan, batch: Batch) -> None:
        # Every lane starts at the end of episode −1, so that filling it is refilling it.
        ledger, waiting = plan.ledger, 0
        ledger.masks[LIVE] = ledger.masks[TERMINATED] = True
        ledger.ints[EPISODE] = ledger.ints[MEMBER] = -1
        ledger.ints[CLOCK] = 0
        while any_of(ledger.masks[LIVE]):
            if given(batch.observations):
                record(plan, batch)
            live, clock = ledger.masks[LIVE], ledger.ints[CLOCK]
            playing = live & (clock >= 0)
            # Zero times a number is zero, unless the number is infinite or NaN.
            probe = 0.0 * ledger[REWARD]
            for i in range(inputs):
                probe = fma(0.0, plan.observations[i], probe)
            broken = probe != 0.0
            ended = playing & (broken | ledger.masks[TERMINATED] | (clock >= plan.horizon))
            if not any_of(ended):
                advance(plan, batch, live, playing)
            while any_of(ended):
                lane = first(ended)
                ended &= lane_numbers(ended) != lane
                if ledger.ints[EPISODE, lane] >= 0:
                    finish(plan, batch, lane, broken[lane])
                if waiting < batch.episodes:
                    begin(plan, batch, lane, waiting)
                    waiting += 1
                else:
                    ledger.masks[LIVE, lane] = False

    return play
