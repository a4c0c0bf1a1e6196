# Moment estimates against beta maximum likelihood, on simulated histories: table 8.7 of
# McNeil, Frey and Embrechts, Quantitative Risk Management (2005). See docs/fitting.md.
title: Errors of moment and maximum-likelihood estimates
study:
  groups:
    CCC: {pd: 0.18760105, joint_pd: 0.04199355}
    B: {pd: 0.0489603, joint_pd: 0.003126529}
    BB: {pd: 0.0112075, joint_pd: 0.000196859}
  true_models: [beta, probit_normal, logit_normal]
  histories: 5000
  years: 20
  obligors: 400  # The published table does not give its cohort sizes.
seed: 1
