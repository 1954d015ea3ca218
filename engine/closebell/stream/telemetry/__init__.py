"""What a running process says of itself: its log and its metrics."""
