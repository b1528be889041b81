"""PPO in a loop of your own, over any vector environment.

python agents/ppo_loop.py
"""

import gymnasium
import numpy as np

import esgrad

envs = gymnasium.make_vec("CartPole-v1", 64)
agent = esgrad.PPO(envs, seed=0)

observations, _ = envs.reset(seed=0)
running, finished = np.zeros(envs.num_envs), []
for iteration in range(1, 101):
    for _ in range(agent.n_steps):
        observations, rewards, terminated, truncated, infos = envs.step(agent.act(observations))
        # The agent knows the autoreset mode, and bootstraps where time ran out.
        agent.record(observations, rewards, terminated, truncated, infos)
        running += rewards
        ended = terminated | truncated
        finished += running[ended].tolist()
        running[ended] = 0
    stats = agent.update()
    if iteration % 20 == 0:
        print(f"iteration {iteration}: {np.mean(finished[-64:]):.0f}, KL {stats['kl']:.4f}")
envs.close()

agent.policy.save("cartpole.npz")
print(f"return: {esgrad.score(agent.policy, env='CartPole', episodes=20, workers=1).mean:.1f}")
