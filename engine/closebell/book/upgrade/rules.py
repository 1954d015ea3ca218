"""Which edition of the rules this installation follows."""

from closebell.errors import ClosebellError
from closebell.families.registry import BUILT_IN, family_type, installed_families
from closebell.messages.upgrade import Rules

# Raise it in any release for which the same journal gives other outputs, even one more event. 0.1.0 is 1.
EDITION = 2
_CLOSEBELL = "closebell"


def current_rules() -> Rules:
    others = {name: family_type(name).edition for name in installed_families() if name not in BUILT_IN}
    return {_CLOSEBELL: EDITION} | {name: edition for name, edition in sorted(others.items()) if edition > 1}


def is_outdated(followed: Rules, what: str) -> bool:
    """Whether `what` was calculated under earlier rules than these. Raises if under later ones."""
    ours = dict.fromkeys(installed_families(), 1) | current_rules()
    for name, edition in followed.items():
        if edition > ours.get(name, edition):
            raise ClosebellError(
                f"{what} follows edition {edition} of {name}'s rules, and this installation has {ours[name]}."
                " Rules only go forward: install the release that was last used, or a later one."
            )
    return any(edition > followed.get(name, 1) for name, edition in ours.items())
