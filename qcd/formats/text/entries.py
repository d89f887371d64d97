"""One number as NumPy, MATLAB, Julia, Fortran or Mathematica writes it. It is parsed, never evaluated."""

import cmath
import re

_TOKEN = re.compile(
    r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)|(sqrt|exp|pi|im|[ij()*/^+-]))", re.ASCII
)
_UNITS = ("i", "j", "im")
_LONGEST = 400


def parse_number(text: str) -> complex:
    """Arithmetic on decimals, the imaginary unit and pi, with sqrt and exp. Raises ValueError otherwise.

    >>> [parse_number(text) for text in ("(1+2j)", "1 + 2im", "0.25 - 5*^-1*I", "-I/2", "1/Sqrt[4]")]
    [(1+2j), (1+2j), (0.25-0.5j), -0.5j, (0.5+0j)]
    """
    if len(text) > _LONGEST or text.count("(") + text.count("[") > 20:
        raise ValueError(text)
    text = re.sub(r"`+[\d.]*", "", text.lower().strip())  # Mathematica's precision marks
    text = re.sub(r"(?<=[\d.])(\*\^|d|f)(?=[+-]?\d)", "e", text)
    text = text.replace("//", "/").replace("[", "(").replace("]", ")").replace("−", "-").replace("**", "^")
    text = text.replace("⋅", "*").replace("ⅈ", "i")
    if re.fullmatch(r"[+-]?[\d.]+(\s*[+-]\s*[\d.]+)+|\d+/\d+/\d+", text):
        raise ValueError(text)  # a date, a range or two entries, but hardly one number
    tokens: list[float | str] = []
    position = 0
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            raise ValueError(text)
        tokens.append(float(match[1]) if match[1] else match[2])
        position = match.end()
    stack = ["", *reversed(tokens)]
    try:
        value = _sum(stack)
    except (ZeroDivisionError, OverflowError, IndexError):
        raise ValueError(text) from None
    if stack != [""]:
        raise ValueError(text)
    return value


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma."""
    try:
        parse_number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _sum(stack: list[float | str]) -> complex:
    value = _product(stack)
    while stack[-1] in ("+", "-"):
        sign, term = stack.pop(), _product(stack)
        value = value + term if sign == "+" else value - term
    return value


def _product(stack: list[float | str]) -> complex:
    sign = stack.pop() if stack[-1] in ("+", "-") else "+"
    value = _power(stack)
    while stack[-1] in ("*", "/", *_UNITS):
        operation = "*" if stack[-1] in _UNITS else stack.pop()
        value = value * _power(stack) if operation == "*" else value / _power(stack)
    return 0 - value if sign == "-" else value


def _power(stack: list[float | str]) -> complex:
    value = _atom(stack)
    if stack[-1] != "^":
        return value
    stack.pop()
    return value ** _atom(stack)


def _atom(stack: list[float | str]) -> complex:
    token = stack.pop()
    if isinstance(token, float):
        return complex(token)
    if token in _UNITS:
        return 1j
    if token == "pi":
        return complex(cmath.pi)
    if token in ("sqrt", "exp") and stack[-1] == "(":
        return cmath.sqrt(_atom(stack)) if token == "sqrt" else cmath.exp(_atom(stack))
    if token == "(":
        value = _sum(stack)
        if stack.pop() == ")":
            return value
    raise ValueError(token)
