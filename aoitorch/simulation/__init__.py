"""The simulator, the one time loop, and what it records."""
