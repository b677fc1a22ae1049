# Five unequal sensors: python evaluate.py env=examples/orchard.yaml
N: 5
T: 3000
B: [4, 4, 8, 8, 12]
K_max: 15
weights: [3, 1, 1, 1, 2]
p: [0.9, 0.5, 0.1]
harvest:
  mean: [0.15, 0.2, 0.3, 0.3, 0.4]
  amplitude: [0.15, 0.1, 0.3, 0.2, 0.1]
  period: 144
channel:
  q:
    - [0.6, 0.3, 0.1]
    - [0.5, 0.3, 0.2]
    - [0.3, 0.4, 0.3]
    - [0.2, 0.3, 0.5]
    - [0.4, 0.2, 0.4]
