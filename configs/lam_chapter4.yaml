# yaml-language-server: $schema=rarecredit.schema.json
# Lam's tables 4.1 to 4.3: dynamic splitting beside importance sampling, at equal effort.
title: "Lam, chapter 4: dynamic splitting"
portfolio: {kind: glasserman_li}
replications: 100000   # 1000 paths x 10 stages x 10 runs
seed: 1

experiments:
  - model: gaussian
    method:
      - two_step
      - &splitting {name: splitting, form: fixed_effort, effort: 1000, stages: 10, times: equal, replications: 10}
    thresholds: {loss: [548, 2361, 3039]}
  - model: {kind: t, dof: 3}
    method: [cross_entropy, *splitting]
    thresholds: {loss: [352, 3072, 4684]}
  - portfolio: {kind: homogeneous, size: 1000, pd: 0.010362288}
    model: {kind: clayton, theta: 5.5, tail: upper}
    method: [tilting, *splitting]
    thresholds: {loss: [55, 119, 146]}

tables:
  table_4_1: &side_by_side
    title: "Table 4.1: Gaussian model"
    values: [estimate, relative_error, efficiency]
    rows: threshold
    columns: method
    where: {model: gaussian}
  table_4_2: {<<: *side_by_side, title: "Table 4.2: t model", where: {model: t}}
  table_4_3: {<<: *side_by_side, title: "Table 4.3: Clayton model", where: {model: clayton}}

figures:
  gamma_paths:
    title: Gamma processes that drive the inputs
    kind: gamma_paths
    where: &one_run {model: gaussian, method: splitting, threshold: 548}
  split_paths:
    title: Paths that stay above the threshold are split
    kind: split_paths
    where: *one_run
