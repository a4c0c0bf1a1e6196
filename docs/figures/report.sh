#!/bin/sh
# Takes report.png, the README's picture of the report. Run it from the checkout; it needs Chromium.
set -e
out=$(mktemp -d)
.venv/bin/python -m rarecredit risk examples/loans.csv --out "$out"
chromium --headless --hide-scrollbars --window-size=1040,1440 "$@" \
    --screenshot=docs/figures/report.png "file://$out/report.html"
rm -r "$out"
