# Send from age `period` until a packet is delivered.
_target_: aoitorch.policies.Periodic
