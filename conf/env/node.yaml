# A real solar node, in joules and watts: 35 days at Greensboro in 10-minute slots.
T: 5040
least_K_max: 48
p: [1]
deadline: 6
harvest: {file: greensboro}
channel: {q: uniform}
delivery: {rate: 0.9}
hardware:
  packet_joules: 0.1
  store_joules: 6
  sleep_watts: 66e-6
  panel_watts: 0.05
  efficiency: 0.7
  rated_at: 1000
