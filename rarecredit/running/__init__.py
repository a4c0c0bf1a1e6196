"""Computing a grid's cells, here or on a cluster, and gathering what they found."""
