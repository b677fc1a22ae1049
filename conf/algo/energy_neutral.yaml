# Spend at the rate that the usual daily inflow and the store allow.
_target_: aoitorch.policies.EnergyNeutral
