"""The mathematics: arrays in, arrays out. No Kafka, Redis or clock."""
