"""Makes the ticks: when they fall, the baskets and prices that they rest on, and publishing each once."""
