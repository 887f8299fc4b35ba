"""The demo: two years of ten real zones, through a real broker, the agents and Redis."""
