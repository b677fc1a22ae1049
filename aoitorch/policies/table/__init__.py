"""A rule for the node itself: a table of store levels, fitted ahead of time to a site."""
