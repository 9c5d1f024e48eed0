"""Talking to Kafka: clients, topics and transactions. Nothing here knows how orders are dispatched."""
