# Rates that jump every 625 slots.
harvest: {levels: [0.15, 0.7, 0.3, 0.55], length: 625, stagger: 1}
channel: {levels: [0.8, 0.2, 0.5], length: 625, stagger: 1}
