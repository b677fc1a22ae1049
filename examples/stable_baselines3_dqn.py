"""Train Stable-Baselines3's DQN on the Gymnasium environment, and score it with `evaluate`.

pip install stable-baselines3
python examples/stable_baselines3_dqn.py [SLOTS]
"""

import sys

import gymnasium
from stable_baselines3 import DQN

from aoitorch import evaluate, make_scenario
from aoitorch.gym import AgentPolicy

slots = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
scenario = make_scenario("paper")

env = gymnasium.make("aoitorch/AoI-v0", scenario=scenario)
env = gymnasium.wrappers.TransformReward(env, lambda reward: reward / 10)  # K_max is 10
model = DQN("MlpPolicy", env, learning_rate=1e-3, target_update_interval=100, seed=0)
model.learn(slots)

agent = AgentPolicy(lambda observations: model.predict(observations, deterministic=True)[0])
for name, policy in {"Stable-Baselines3": agent, "greedy": "greedy"}.items():
    result = evaluate(policy, scenario, runs=100)
    print(f"{name}: average AoI {result.average_aoi.mean():.3f}")
