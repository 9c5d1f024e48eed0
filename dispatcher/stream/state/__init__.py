"""What the service stores in Kafka, and reading it back: the changelog and the journal."""
