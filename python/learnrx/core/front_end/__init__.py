"""From samples to one vector a symbol: cleaning, delay, carrier, the filter and tracking."""
