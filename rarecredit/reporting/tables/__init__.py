"""The tables of a run, and setting them for the terminal, Markdown and LaTeX."""
