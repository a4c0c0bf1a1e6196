# yaml-language-server: $schema=rarecredit.schema.json
# Thesis chapter 4: five samplers on equal obligors.
title: "Chapter 4: equal obligors"
portfolio: {kind: homogeneous, size: [100, 200, 300], pd: [0.4, 0.1]}
method: [crude, fixed, fixed_closed, zv_one_term, zv_two_term]
thresholds: {sigma: [4, 6, 8, 10]}
replications: 900
seed: 1

tables:
  table_4_2:
    title: "Table 4.2: thresholds and exact probabilities, pd 0.1"
    values: [threshold, reference]
    rows: size
    columns: sigma
    where: {pd: 0.1, method: zv_two_term}
  table_4_3: &t_values
    title: "Table 4.3: t-values, pd 0.4"
    values: t_value
    rows: [size, method]
    columns: sigma
    where: {pd: 0.4, method: &samplers [fixed, fixed_closed, zv_one_term, zv_two_term]}
  table_4_4: &variation
    title: "Table 4.4: sampled and exact coefficients of variation, pd 0.4"
    values: [cv, exact_cv]
    rows: [size, method]
    columns: sigma
    where: {pd: 0.4}
  table_4_5:
    <<: *t_values
    title: "Table 4.5: t-values, pd 0.1"
    where: {pd: 0.1, method: *samplers}
  table_4_6:
    <<: *variation
    title: "Table 4.6: sampled and exact coefficients of variation, pd 0.1"
    where: {pd: 0.1}

figures:
  figure_4_1:
    title: "Figure 4.1: paths from 100 obligors and a loss of 60 to go"
    kind: paths
    where: {size: 100, pd: 0.4, sigma: 4}
