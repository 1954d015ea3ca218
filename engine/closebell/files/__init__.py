"""Reading users' files, writing results, and the local store."""
