"""Each case runs beside a peer in the same run, checks that both agree, and prints a ratio."""
