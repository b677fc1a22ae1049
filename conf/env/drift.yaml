# Slow waves of 1,250 slots, with the sources out of step.
harvest: {mean: 0.4, amplitude: 0.3, period: 1250, stagger: 1}
channel: {mean: 0.5, amplitude: 0.35, period: 1250, stagger: 1, phase: -0.25}
