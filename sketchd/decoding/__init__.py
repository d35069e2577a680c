"""A batch of records to columns: formats, field paths, filters, times and Debezium."""
