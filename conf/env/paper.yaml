# The paper's experiment: rates that swing every four slots.
harvest: {mean: {first: 0.3, last: 0.7}, amplitude: 0.2, period: 4}
channel: {mean: {first: 0.7, last: 0.3, alone: 0.5}, amplitude: 0.2, period: 4, phase: 0.25}
