"""The optimum and the lower bound over T slots, for a scheduler that knows every future rate."""
