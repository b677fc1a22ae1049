"""The solution of a scenario with known rates, as tables and figures."""
