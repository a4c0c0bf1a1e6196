# Written by rarecredit, format 1, checksum d37c3faa5dbc247d
# The loans are each group's latest cohort, so the loss is the number of defaults.
# The experiments are the groups B, in that order.
title: "probit_normal fitted to synthetic_history.csv"
levels: [0.99, 0.999]
experiments:
- portfolio: {kind: homogeneous, size: 205, pd: 0.03952882851082723}
  model: {kind: probit_normal, mu: -1.7790099015831293, sigma: 0.16176633386240255}
  method: {name: auto, label: B}
