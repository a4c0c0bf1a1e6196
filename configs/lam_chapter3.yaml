# yaml-language-server: $schema=rarecredit.schema.json
# Lam's tables 3.1 to 3.3: crude and importance sampling under Gaussian, t and Clayton dependence.
title: "Lam, chapter 3: importance sampling of dependent defaults"
portfolio: {kind: glasserman_li}
levels: [0.95, 0.99, 0.995]
replications: 100000
seed: 1

experiments:   # the thresholds are the VaRs that Lam publishes
  - model: gaussian
    method: [crude, two_step]
    thresholds: {loss: [548, 2361, 3039]}
  - model: {kind: t, dof: 3}
    method: [crude, cross_entropy]
    thresholds: {loss: [352, 3072, 4684]}
  - portfolio: {kind: homogeneous, size: 1000, pd: 0.010362288}
    model: {kind: clayton, theta: 5.5, tail: upper}
    method: [crude, tilting]
    thresholds: {loss: [55, 119, 146]}

tables:
  table_3_1: &risk
    title: "Table 3.1: VaR and ES, Gaussian model"
    rows: level
    columns: [measure, method]
    where: {model: gaussian, measure: [var, es]}
  table_3_2: {<<: *risk, title: "Table 3.2: VaR and ES, t model", where: {model: t, measure: [var, es]}}
  table_3_3:
    {<<: *risk, title: "Table 3.3: VaR and ES, Clayton model", where: {model: clayton, measure: [var, es]}}
  tail_probabilities:
    title: "Tables 3.1 to 3.3: the tail probability at each published VaR"
    values: [estimate, relative_error]
    rows: [model, method, threshold]
    where: {measure: tail, method: [two_step, cross_entropy, tilting]}

figures:
  tail_curve:
    title: Tails of the 21-factor portfolio
    kind: tail_curve
    where: {model: [gaussian, t], level: 0.995}
