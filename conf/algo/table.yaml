# A table of store levels by clock and wait, fitted ahead of time, for the node itself.
_target_: aoitorch.policies.Table
