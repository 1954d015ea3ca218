"""Each feed's own copies of what has been published, and the followers that fill them from Kafka."""
