"""What the page's tests share."""

SCRIPT = "<script>"
MARKUP = '<img src=x onerror="document.title=1"></script><b>bold</b>'
PHONE = {"width": 360, "height": 740}


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)
