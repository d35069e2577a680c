"""The HTTP API, the metrics and the live page. They read the latest view and never wait for the daemon."""
