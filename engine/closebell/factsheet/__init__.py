"""The factsheet of an index or a sweep: one HTML file, with no script, that needs no network.

`record` gathers an index's past from a book, `index_page` and `sweep_page` choose what to say of it, `charts` draws,
and `pages/` lays it out. Those from `index_page` on import Matplotlib and Jinja, so import them only when needed.
"""
