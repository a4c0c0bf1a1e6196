"""From YAML or a mapping to a typed, checked config."""
