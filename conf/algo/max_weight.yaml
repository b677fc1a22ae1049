# Send when V p K >= B - E: drift plus penalty, which learns nothing.
_target_: aoitorch.policies.MaxWeight
