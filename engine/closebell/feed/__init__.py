"""What subscribers see: intraday ticks, their copy in Redis, HTTP with Server-Sent Events, and the page."""
