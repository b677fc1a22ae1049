"""Pure functions on tensors. The notation is in `aoitorch.solvers.bellman`."""
