"""What is remembered, its versioned encoding, and the Redis store."""
