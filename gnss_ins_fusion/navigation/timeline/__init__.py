"""Time order: which inputs count, what time it is, and how late ones are fused at their own time."""
