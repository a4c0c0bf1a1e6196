# Written by rarecredit, format 1, checksum f239a11de535e893
# To run it from this folder: rarecredit run config.yaml --out .
# The model is gaussian (--model).
# Sectors have no factors of their own (--factor-correlation).
# Any sampling aims at a relative standard error of 0.5% (--precision).
# The ES contributions of the loans that carry 95% of ES each aim at a relative standard error of 1% (--contribution-precision).
title: "Credit risk of synthetic_loans.csv"
portfolio:
  file: "../synthetic_loans.csv"
model:
  kind: gaussian
  transitions: "../synthetic_transitions.csv"
  spreads: "../synthetic_spreads.csv"
  asset_correlation: basel
method: auto
contributions: true
capital: true
seed: 1
levels: [0.99]
workbook: false
csv_text: plain
contributions_by: [sector, rating]
precision: 0.005
contribution_precision: 0.01
