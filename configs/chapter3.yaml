# yaml-language-server: $schema=rarecredit.schema.json
# Thesis chapter 3: a few paths through the state space, from 100 obligors and a loss of 60 to go.
title: "Chapter 3: the state space"
portfolio: {kind: homogeneous, size: 100, pd: 0.55}
method: crude
thresholds: {loss: 60}
replications: 20
seed: 1

figures:
  figure_3_1:
    title: "Figure 3.1: paths through the state space"
    kind: paths
