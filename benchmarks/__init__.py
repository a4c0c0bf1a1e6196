"""Speed, memory and coverage targets. See docs/performance.md."""
