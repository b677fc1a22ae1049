"""The schedulers' classes, and parts for your own. `make_policy` makes one from its name."""

from aoitorch.policies.base import Context, Policy
from aoitorch.policies.baselines.age_index import AgeIndex
from aoitorch.policies.baselines.energy_neutral import EnergyNeutral
from aoitorch.policies.baselines.greedy import Greedy
from aoitorch.policies.baselines.max_weight import MaxWeight
from aoitorch.policies.baselines.optimal import Optimal
from aoitorch.policies.baselines.periodic import Periodic
from aoitorch.policies.baselines.random import Random
from aoitorch.policies.baselines.thompson import Thompson
from aoitorch.policies.baselines.wits3 import WITS3
from aoitorch.policies.forecast.policy import Forecast
from aoitorch.policies.forecast.prediction import Prediction
from aoitorch.policies.learned.dqn import DQN
from aoitorch.policies.learned.observer import Observer
from aoitorch.policies.learned.perceptrons import Perceptrons
from aoitorch.policies.learned.ppo import PPO
from aoitorch.policies.learned.q_wits3 import QWits3
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.policies.ranking import choose
from aoitorch.policies.table.policy import Table
from aoitorch.policies.ucrl2.policy import UCRL2

__all__ = [
    "DQN",
    "PPO",
    "UCRL2",
    "WITS3",
    "AgeIndex",
    "Context",
    "EnergyNeutral",
    "Forecast",
    "Greedy",
    "MaxWeight",
    "Observer",
    "Optimal",
    "Perceptrons",
    "Periodic",
    "Policy",
    "Prediction",
    "QWits3",
    "Random",
    "Table",
    "Thompson",
    "Trainable",
    "choose",
]
