"""Each module here has `tables(market)`, which gives columns by the name of the file that would hold them."""
