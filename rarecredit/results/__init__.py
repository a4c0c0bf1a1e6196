"""The results folder and the formats of its files."""
