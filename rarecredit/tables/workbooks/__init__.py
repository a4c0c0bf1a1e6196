"""Spreadsheets. One library gives the values, and a file for each format gives the markup."""
