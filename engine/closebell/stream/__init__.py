"""Closebell on Kafka: the sequencer, the calculator, and the programs that write and read its topics."""

import logging

# With no handler at all, Python would print each of the client's retries over a command's own message.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
