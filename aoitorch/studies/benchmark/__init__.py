"""The benchmark suite: its frozen scenarios, who plays them, and the contest itself."""
