"""The structs on the wire, and the catalogue of topics that carry them."""
