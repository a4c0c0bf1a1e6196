"""Dynamic splitting."""
