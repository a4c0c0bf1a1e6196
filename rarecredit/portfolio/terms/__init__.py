"""What loans say of time: maturities, repayment, coupons, and pds at other dates than a year.

These columns stay text in a portfolio. They are parsed only for the runs and the loans that need
them, so that no cell of theirs stops any other run.
"""
