"""REINFORCE inside your own loop, where you step the environment and may change the reward.

python agents/reinforce_loop.py
"""

import gymnasium
import numpy as np

import esgrad

env = gymnasium.make("CartPole-v1")
agent = esgrad.Reinforce(
    env.observation_space, env.action_space, baseline="value", lr=0.03, popsize=8
)

for _ in range(30):
    episodes = agent.ask()
    for episode in episodes:
        observation, _ = env.reset(seed=episode.seed)
        terminated = truncated = False
        while not (terminated or truncated):
            observation, reward, terminated, truncated, _ = env.step(episode.act(observation))
            off_centre = 0.1 * abs(observation[0])
            episode.record(observation, float(reward) - off_centre, terminated)
    agent.tell(episodes)

agent.policy.save("cartpole.npz")
print(f"return: {np.mean([episode.play(env) for episode in agent.ask()]):.1f}")
