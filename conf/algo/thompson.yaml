# Draw the rates from discounted posteriors, and plan exactly on the draw.
_target_: aoitorch.policies.Thompson
