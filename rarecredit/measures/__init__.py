"""From weighted samples or a distribution to tail, VaR, ES and contributions."""
