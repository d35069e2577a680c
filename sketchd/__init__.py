"""Hot keys, distinct counts, skew and join sizes of Kafka topics, with error bounds."""

__version__ = "0.1.0"
