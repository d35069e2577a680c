"""The speed of the whole daemon on real Kafka. docs/performance.md has the method."""
