"""What a book publishes: where each message goes, how far that has got, and reading it back."""
