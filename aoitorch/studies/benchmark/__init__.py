"""The benchmark suite: its frozen scenarios, running algorithms on them, and their scores."""
