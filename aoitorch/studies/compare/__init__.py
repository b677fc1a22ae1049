"""Ranking evaluations against each other, and plotting AoI against a swept setting."""
