# Written by rarecredit, format 1, checksum 27e98eb836a4d04d
# The loans are each group's latest cohort, so the loss is the number of defaults.
# The experiments are the groups B, in that order.
title: "probit_normal fitted to synthetic_history.csv"
levels: [0.99, 0.999]
experiments:
- portfolio: {kind: homogeneous, size: 205, pd: 0.039528828510827244}
  model: {kind: probit_normal, mu: -1.779009901583129, sigma: 0.1617663338624024}
  method: {name: auto, label: B}
