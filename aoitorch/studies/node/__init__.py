"""The smallest energy store with which a node keeps its data fresh enough."""
