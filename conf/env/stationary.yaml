# Constant rates and five channel states, as in the paper.
B: 9
least_K_max: 100
p: [0.9, 0.7, 0.5, 0.3, 0.1]
harvest: {rate: 0.3}
channel: {q: uniform}
