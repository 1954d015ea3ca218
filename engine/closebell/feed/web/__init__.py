"""HTTP: the routes, Server-Sent Events, access and the OpenAPI document."""
