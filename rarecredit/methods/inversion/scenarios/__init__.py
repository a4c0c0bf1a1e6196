"""A scenario on the frequencies, nodes and points of its base, so that their errors cancel."""
