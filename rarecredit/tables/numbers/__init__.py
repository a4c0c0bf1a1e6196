"""From cells of text to numbers, in any notation."""
