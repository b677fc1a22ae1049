# A node that lives on office light, which is off at night and at weekends: ten weeks.
T: 10080
B: 300
least_K_max: 48
p: [1]
deadline: 6
A_max: null
arrivals: steady
drain: 0.396
harvest: {level: 3, hours: [8, 18], days: 5}
channel: {q: uniform}
delivery: {rate: 0.9}
