# 35 days of measured sunlight in 10-minute slots; env.harvest.file takes your own.
T: 5040
B: 30
least_K_max: 48
harvest: {file: greensboro, scale: {first: 1.0, last: 0.5}}
channel: {q: uniform}
