# Written by rarecredit, format 1, checksum dab5634664665a11
# To run it from this folder: rarecredit run config.yaml --out .
# The model is gaussian (--model).
# The levels are 0.99 and 0.999 (--level).
# Any sampling aims at a relative standard error of 1.0% (--precision).
title: "Credit risk of synthetic_loans.csv"
portfolio:
  file: "../synthetic_loans.csv"
model: {kind: gaussian, factor_correlation: 0.5, asset_correlation: basel}
method: auto
levels: [0.99, 0.999]
thresholds:
  loss: [500]
contributions: true
contributions_by: [sector, rating]
precision: 0.01
seed: 1
