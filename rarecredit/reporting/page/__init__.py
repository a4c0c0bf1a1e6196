"""report.html: its overview, charts and rankings, and its markup."""
