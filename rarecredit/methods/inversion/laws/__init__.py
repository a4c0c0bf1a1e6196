"""From a transform to the law of the loss, with the errors of each figure by source."""
