"""GNU Radio adapters around the core: ports, tags and messages."""
