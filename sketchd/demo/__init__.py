"""The demo's shop: its config, its traffic and the producer that sends it."""
