"""The consumer group, the snapshot topic, the output topics and their creation."""
