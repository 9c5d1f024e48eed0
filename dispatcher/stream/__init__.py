"""The dispatcher as a Kafka service: topics, partition ownership, transactions and restore."""
