"""Each loan's covariance with the whole loss, without simulation."""
