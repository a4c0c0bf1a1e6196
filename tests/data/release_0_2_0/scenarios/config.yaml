# Written by rarecredit, format 1, checksum a9db785e9935a4b1
# To run it from this folder: rarecredit run config.yaml --out .
# The model is gaussian (--model).
# Any sampling aims at a relative standard error of 1.0% (--precision).
# The ES contributions of the loans that carry 95% of ES each aim at a relative standard error of 1% (--contribution-precision).
title: "Credit risk of synthetic_loans.csv"
portfolio:
  file: "../synthetic_loans.csv"
model: {kind: gaussian, factor_correlation: 0.5, asset_correlation: basel}
method: auto
contributions: true
capital: true
seed: 1
levels: [0.99]
thresholds:
  loss: [500]
tranches:
- [0.03, 0.1]
scenarios: "../scenarios.yaml"
workbook: false
contributions_by: [sector, rating]
precision: 0.01
contribution_precision: 0.01
