"""What a book publishes: where each message goes, and reading it back."""
