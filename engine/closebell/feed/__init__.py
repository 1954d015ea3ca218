"""What subscribers see: 15-second ticks, Redis, HTTP, Server-Sent Events and the page."""
