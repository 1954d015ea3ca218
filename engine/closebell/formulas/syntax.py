"""Parses a formula's text. It is Python's syntax for an expression, and is never run as code."""

import ast
import re
import warnings
from functools import lru_cache

from closebell.errors import InputError
from closebell.messages.faults import shorten

LONGEST_TEXT = 4000
DEEPEST = 100

_ALLOWED = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Constant)
_PLAIN = "A formula has numbers, names, operators such as mean(x, 20), arithmetic, comparisons and `a if c else b`."
_INSTEAD: dict[type[ast.AST], str] = {
    ast.BitXor: "Write a power as x ** 2.",
    ast.BitAnd: "Write `and`.",
    ast.BitOr: "Write `or`.",
    ast.Invert: "Write `not`.",
    ast.Subscript: "Write an earlier day's value as lag(x, 1).",
    ast.Attribute: "Write an operator before its argument, as in mean(x, 20).",
    ast.Tuple: "Write a decimal with a point, and a number with no commas.",
    **dict.fromkeys((ast.FloorDiv, ast.MatMult, ast.LShift, ast.RShift), "Arithmetic is + - * / ** and %."),
    **dict.fromkeys((ast.Is, ast.IsNot, ast.In, ast.NotIn), "Compare with < <= > >= == or !=."),
}
# What a text that does not parse may have meant.
_SLIPS = (
    (r"[^\x00-\x7f]", "Type plain characters: * for ×, - for a dash, and sqrt(x) for a root."),
    (r"\d\s*%\s*($|[-+*/),]|if\b|else\b)", "Write 5% as 0.05."),
    (r"(?i)\bif\s*\(.*,|\?|\bthen\b", "Write a choice as `a if condition else b`."),
    (r"\bif\b(?!.*\belse\b)", "Give each `if` its `else`."),
    (r"(?<![<>=!])=(?!=)", "Compare with ==, and put no = at the start."),
)


class BadFormula(InputError):
    """A formula cannot be used. `name` is the formula's, once it is known."""

    name = ""


class Source:
    """One formula: its text on one line, and its tree."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_TEXT:
            raise BadFormula(
                f"has {len(text):,} characters. Split it into signals of at most {LONGEST_TEXT:,}."
            )
        self.text = " ".join(re.sub(r"#.*", "", text).split())
        self.tree = self._parse()
        self._check()

    def part(self, node: ast.expr) -> str:
        return self.text.encode()[node.col_offset : node.end_col_offset].decode()

    def fault(self, node: ast.expr, problem: str) -> BadFormula:
        return self._fault_at(len(self.text.encode()[: node.col_offset].decode()) + 1, problem)

    def _fault_at(self, column: int, problem: str) -> BadFormula:
        return BadFormula(f"is {shorten(self.text, 200)!r}. At character {column}, {problem}")

    def _parse(self) -> ast.expr:
        if not self.text:
            raise BadFormula("is empty. Give a formula or a number.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            remedy = next((remedy for slip, remedy in _SLIPS if re.search(slip, self.text)), _PLAIN)
            problem = f"it cannot be read ({error.msg.rstrip('.?')}). {remedy}"
            raise self._fault_at(error.offset or len(self.text), problem) from None
        except (ValueError, RecursionError, MemoryError):
            raise self._fault_at(1, f"it cannot be read. {_PLAIN}") from None

    def _check(self) -> None:
        pending = [(self.tree, 1)]
        while pending:
            node, depth = pending.pop()
            if depth > DEEPEST:
                raise self.fault(node, f"it is more than {DEEPEST} operations deep. Split it into signals.")
            children = list(ast.iter_child_nodes(node))
            remedy = next((_INSTEAD[type(each)] for each in (node, *children) if _is_sign(each, node)), None)
            if remedy or not _is_allowed(node):
                raise self.fault(node, f"{shorten(self.part(node), 60)!r} is not allowed. {remedy or _PLAIN}")
            inner = (each.value if isinstance(each, ast.keyword) else each for each in reversed(children))
            pending += [(each, depth + 1) for each in inner if isinstance(each, ast.expr)]


def _is_sign(each: ast.AST, node: ast.expr) -> bool:
    """Whether `each`, the node itself or one of its signs, is a known slip."""
    return type(each) in _INSTEAD and (each is node or not isinstance(each, ast.expr))


def _is_allowed(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float) and abs(node.value) < 1e308
    if isinstance(node, ast.Call):
        called = isinstance(node.func, ast.Name | ast.Attribute)
        return called and all(keyword.arg for keyword in node.keywords)
    return isinstance(node, _ALLOWED)


parse = lru_cache(maxsize=4096)(Source)
