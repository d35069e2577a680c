"""A batch of records to columns: formats, field paths, filters, times and Debezium."""

from sketchd.decoding.decoder import Decoder

__all__ = ["Decoder"]
