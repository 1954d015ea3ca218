"""What is sent in: deliveries of files, operators' instructions and deadlines."""
