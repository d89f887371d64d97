"""Parsing one number as NumPy, MATLAB, Julia, Fortran or Mathematica writes it. The text is never run as code.

The text is cut into tokens, which are kept on a *stack*: a list with the next token last, and "" at the bottom to mark
the end. Each `_parse_…` function pops the tokens that it uses and returns their value.
"""

import cmath
import re

# One token: an unsigned decimal, nan or inf (group 1), or a function, constant, operator or bracket (group 2).
_TOKEN = re.compile(
    r"\s*(?:((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)|(sqrt|exp|pi|im|[ij()*/^+-]))", re.ASCII
)
_IMAGINARY_UNITS = ("i", "j", "im")  # √-1 in MATLAB and Mathematica, in Python, and in Julia, after lower-casing
_MAX_CHARACTERS = 400  # a longer text is refused unparsed, since no program writes a number that long
_MAX_BRACKETS = 20  # the most opening brackets in one number, which bounds the depth of the parser's recursion


def parse_number(text: str) -> complex:
    """The complex value of a text such as "1 + 2im" or "1/Sqrt[4]". Raises ValueError if the text is not one number.

    The text may combine decimals, the imaginary unit and pi with + - * / ^, brackets, sqrt and exp. A plain sum or
    difference of reals such as "1-2", and a date such as "1/2/2024", are refused.

    >>> [parse_number(text) for text in ("(1+2j)", "1 + 2im", "0.25 - 5*^-1*I", "-I/2", "1/Sqrt[4]")]
    [(1+2j), (1+2j), (0.25-0.5j), -0.5j, (0.5+0j)]
    """
    if len(text) > _MAX_CHARACTERS or text.count("(") + text.count("[") > _MAX_BRACKETS:
        raise ValueError(text)
    text = re.sub(r"`+[\d.]*", "", text.lower().strip())  # Mathematica's precision marks
    text = re.sub(r"(?<=[\d.])(\*\^|d|f)(?=[+-]?\d)", "e", text)  # the exponents in 5*^-1, 5d-1 and 5f-1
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
        value = _parse_sum(stack)
    except (ZeroDivisionError, OverflowError, IndexError):
        raise ValueError(text) from None
    if stack != [""]:
        raise ValueError(text)
    return value


def is_number(cell: str) -> bool:
    """Whether `parse_number` accepts the text of a cell, written with a decimal point or a decimal comma."""
    try:
        parse_number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _parse_sum(stack: list[float | str]) -> complex:
    """Pop products joined by + and -, such as `1/2 - 3i`, and return their sum."""
    value = _parse_product(stack)
    while stack[-1] in ("+", "-"):
        sign, term = stack.pop(), _parse_product(stack)
        value = value + term if sign == "+" else value - term
    return value


def _parse_product(stack: list[float | str]) -> complex:
    """Pop an optional sign and powers joined by * and /, and return their product. `2i` is read as `2*i`."""
    sign = stack.pop() if stack[-1] in ("+", "-") else "+"
    value = _parse_power(stack)
    while stack[-1] in ("*", "/", *_IMAGINARY_UNITS):
        operation = "*" if stack[-1] in _IMAGINARY_UNITS else stack.pop()
        value = value * _parse_power(stack) if operation == "*" else value / _parse_power(stack)
    return 0 - value if sign == "-" else value


def _parse_power(stack: list[float | str]) -> complex:
    """Pop one atom (see `_parse_atom`), or two atoms joined as in `2^(-1)`, and return the value."""
    value = _parse_atom(stack)
    if stack[-1] != "^":
        return value
    stack.pop()
    return value ** _parse_atom(stack)


def _parse_atom(stack: list[float | str]) -> complex:
    """Pop a decimal, the imaginary unit, pi, sqrt(…), exp(…) or a sum in brackets, and return its value."""
    token = stack.pop()
    if isinstance(token, float):
        return complex(token)
    if token in _IMAGINARY_UNITS:
        return 1j
    if token == "pi":
        return complex(cmath.pi)
    if token in ("sqrt", "exp") and stack[-1] == "(":
        return cmath.sqrt(_parse_atom(stack)) if token == "sqrt" else cmath.exp(_parse_atom(stack))
    if token == "(":
        value = _parse_sum(stack)
        if stack.pop() == ")":
            return value
    raise ValueError(token)
