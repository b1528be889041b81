"""Stable-Baselines3's PPO on the compiled Hopper, scored there and on Gymnasium's.

python agents/sb3_ppo.py [STEPS]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

import esgrad

torch.set_num_threads(1)  # These networks are too small for more.
envs = VecNormalize(VecMonitor(esgrad.make_vec("Hopper", 64, interface="sb3")))
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=128,
    batch_size=512,
    n_epochs=5,
    learning_rate=lambda left: 6e-4 * left,
    policy_kwargs={"log_std_init": -0.7},
    seed=0,
)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000)


def score(raw: VecEnv) -> float:
    """The mean return of the policy without its noise, under the statistics of training."""
    normalized = VecNormalize(raw, training=False, norm_reward=False)
    normalized.obs_rms = envs.obs_rms
    normalized.seed(1000)
    return evaluate_policy(model, normalized, n_eval_episodes=raw.num_envs)[0]


print(f"compiled: {score(VecMonitor(esgrad.make_vec('Hopper', 50, interface='sb3'))):.0f}")
print(f"Gymnasium: {score(make_vec_env('Hopper-v5', 50)):.0f}")
