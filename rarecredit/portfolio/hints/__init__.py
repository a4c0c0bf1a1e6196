"""Warnings of a tape that may have been misread.

A column gets one only if both its header and its cells suggest that it would change the answer.
"""
