"""`python -m rarecredit` is the `rarecredit` command."""

from rarecredit.cli import main

main()
