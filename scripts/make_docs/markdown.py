"""The little Markdown that the generated pages need."""


def table(headings, rows):
    def line(cells):
        return "|" + "|".join(f" {cell} ".replace("|", "\\|") if cell else " " for cell in cells) + "|"

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def number(value):
    """As one would type it: 1000 for 1000.0, and no exponent."""
    return f"{value:.10f}".rstrip("0").rstrip(".")
