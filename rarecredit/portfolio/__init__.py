"""Who owes what: the portfolio, built-in cases, sortings and file reading."""
