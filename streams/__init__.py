"""Messages, the site, the pure engine, and around it the gate, the agents and the bridges."""
