"""Numbers, and formulas in one variable. The whole text is consumed, and none of it is run.

    sum     = product, {("+" | "-"), product}
    product = signed, {("*" | "/"), signed | power}
    signed  = {"+" | "-"}, power
    power   = atom, ["^", {"+" | "-"}, atom]
    atom    = number | "i" | "pi" | variable | ["sqrt"], "(", sum, ")"

A decimal is the nearest double, as is an irrational. All else in a polynomial is exact. A formula
for any other function may also have e, the elementary functions, and any exponent.
"""

import cmath
import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .exact import Exact, Number, Polynomial

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDf][+-]?\d+)?"
_UNIT = r"(?:im|[ijIJ])"
REAL = rf"[+-]?(?:{_UNSIGNED}|(?i:nan|inf(?:inity)?))"
_LITERAL = re.compile(
    rf"({REAL})|(?:({REAL}) *(?=[+-]))?(\+-|[+-]|(?<![\d.])) *(?:({_UNSIGNED})\*?)?{_UNIT}", re.A
)
_VARIABLES = "zxstwλ"
# The elementary functions, by their names in a formula.
_INVERTIBLE = "sin", "cos", "tan", "sinh", "cosh", "tanh"
_PLAIN = "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", *_INVERTIBLE
_FUNCTIONS = {name: getattr(np, name) for name in _PLAIN} | {"ln": np.log}
_FUNCTIONS |= {
    arc + name: getattr(np, "arc" + name) for name in _INVERTIBLE for arc in ("a", "arc")
}
_SPELLINGS = str.maketrans(
    {"·": "*", "⋅": "*", "×": "*", "π": "pi", "√": "sqrt", "−": "-", "Z": "z"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_SAME_OPERATOR = {"**": "^", "//": "/"}
_MOST_CHARACTERS = 20_000
_MOST_DEPTH = 50
_MOST_DIGITS = 1000


def _token_pattern(words: Iterable[str]) -> re.Pattern[str]:
    names = "|".join(sorted(words, key=len, reverse=True))
    return re.compile(
        rf"\s*(?:(?:np|numpy|c?math)\.)?({_UNSIGNED}(?:{_UNIT}(?![a-z]))?|{names}"
        rf"|{_UNIT}|[{_VARIABLES}]|\.?(?:\*\*|//|[*/^])|[-+()])",
        re.A,
    )


def with_fortrans_e(cell: str) -> str:
    """Put back the E that Fortran drops from an exponent with three digits."""
    return re.sub(r"(?<![\w.])(\d?\.\d+)(?=[+-][1-3]\d\d(?:$|[,)]))", r"\1e", cell)


def real_literal(text: str) -> Number:
    if len(text) > _MOST_DIGITS:
        raise InputError(f"a number has more than {_MOST_DIGITS} digits")
    if len(text) > 15 and text.lstrip("+-").isdigit():
        return Exact(Fraction(text)).simplified()
    digits, *exponent = re.split(r"(?<=[\d.])[eEdDf]", text)
    value = float("e".join([digits, *exponent]))
    if value == 0 and digits.strip("+-0."):
        raise InputError(f"{text} is too small for the range of doubles")
    return complex(value)


def join_parts(real: Number, imag: Number) -> Number:
    if isinstance(real, complex) and isinstance(imag, complex):
        return complex(real.real, imag.real)
    if not cmath.isfinite(complex(real) + complex(imag)):
        return complex(math.nan)
    return Exact(Exact.of(real).real, Exact.of(imag).real)


def literal(text: str) -> Number | None:
    """Read a plain real or complex number, such as 1.5D0 or 1 + 2im."""
    if len(text) > 3 * _MOST_DIGITS or not (match := _LITERAL.fullmatch(text)):
        return None
    alone, real, sign, imag = match.groups()
    if alone:
        return real_literal(alone)
    return join_parts(real_literal(real or "0"), real_literal(sign[-1:] + (imag or "1")))


def _tokens(text: str, pattern: re.Pattern[str]) -> list[str]:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"a formula may have at most {_MOST_CHARACTERS:,} characters")
    plain = str.maketrans(_SUPERSCRIPTS, "0123456789-")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda m: f"^({m[0].translate(plain)})", text)
    text = text.translate(_SPELLINGS).strip()
    tokens = []
    position = 0
    while position < len(text):
        if not (match := pattern.match(text, position)):
            raise InputError(f"{text[position:].strip()[:20]!r} is not understood")
        token = match[1].removeprefix(".") if match[1][-1] in "*/^" else match[1]
        tokens.append(_SAME_OPERATOR.get(token, token))
        position = match.end()
    return tokens


def _is_number(token: str) -> bool:
    return token[:1].isdigit() or token[:1] == "."


class _Parser:
    """The grammar. A subclass says what its atoms, quotients and powers are."""

    pattern: re.Pattern[str]

    def __init__(self, text: str) -> None:
        self.tokens = ["", *reversed(_tokens(text, self.pattern))]
        self.depth = 0
        self.variables = set(self.tokens) & set(_VARIABLES)

    def _atom(self) -> Any:
        raise NotImplementedError

    def _quotient(self, numerator: Any, denominator: Any) -> Any:
        raise NotImplementedError

    def _raised(self, base: Any, exponent: Any) -> Any:
        raise NotImplementedError

    def parse(self) -> Any:
        if len(self.variables) > 1:
            raise InputError(f"it has several variables: {', '.join(sorted(self.variables))}")
        value = self._sum()
        if self.tokens[-1]:
            raise InputError(f"an operator is missing before {self.tokens[-1]!r}")
        return value

    def _take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def _sum(self) -> Any:
        value = self._product()
        while sign := self._take("+", "-"):
            value = value + self._product() if sign == "+" else value - self._product()
        return value

    def _product(self) -> Any:
        value = self._signed()
        has_divided = False
        while True:
            following = self.tokens[-1]
            if operator := self._take("*", "/"):
                has_divided = operator == "/"
                if has_divided and _is_number(self.tokens[-1]) and self.tokens[-1][-1].isalpha():
                    raise InputError(f"/{self.tokens[-1]} can be read in two ways; add brackets")
                factor = self._signed()
                value = self._quotient(value, factor) if has_divided else value * factor
            elif following == "(" or following[:1].isalpha():
                if has_divided:
                    raise InputError(f"a/b {following} can be read in two ways; add * or brackets")
                value = value * self._power()
            else:
                return value

    def _is_negative(self) -> bool:
        is_negative = False
        while sign := self._take("+", "-"):
            is_negative ^= sign == "-"
        return is_negative

    def _signed(self) -> Any:
        return -self._power() if self._is_negative() else self._power()

    def _power(self) -> Any:
        # In Python and MATLAB 2i^2 is (2i)², and on paper it is 2·i².
        if _is_number(self.tokens[-1]) and self.tokens[-1][-1].isalpha() and self.tokens[-2] == "^":
            raise InputError(f"{self.tokens[-1]}^ can be read in two ways; add brackets")
        base = self._atom()
        if not self._take("^"):
            return base
        exponent = -self._atom() if self._is_negative() else self._atom()
        if self._take("^"):
            raise InputError("a^b^c can be read in two ways; add brackets")
        return self._raised(base, exponent)

    def _number(self, token: str) -> Number:
        if (number := literal(token)) is None:
            raise InputError(f"a number is missing before {token!r}" if token else "it ends early")
        if not cmath.isfinite(complex(number)):
            raise InputError(f"{token} is beyond the range of doubles")
        return number

    def _bracketed(self) -> Any:
        self.depth += 1
        if self.depth > _MOST_DEPTH:
            raise InputError(f"its brackets nest more than {_MOST_DEPTH} deep")
        value = self._sum()
        if not self._take(")"):
            raise InputError("the brackets do not match")
        self.depth -= 1
        return value


class _PolynomialParser(_Parser):
    pattern = _token_pattern(["sqrt", "pi", "float64", "complex128", "int64"])

    def _constant(self, value: Polynomial) -> Exact:
        if value.degree:
            raise InputError("the variable is in a root or an exponent, so it is no polynomial")
        return Exact.of(value.coefficients()[0])

    def _quotient(self, numerator: Polynomial, denominator: Polynomial) -> Polynomial:
        return numerator * denominator.inverse()

    def _raised(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        whole = self._constant(exponent)
        if whole.imag or whole.real % 1 or abs(whole.real) > 2000:
            raise InputError("an exponent must be a small whole number")
        return base ** int(whole.real)

    def _atom(self) -> Polynomial:
        token = self.tokens.pop()
        if token in self.variables:
            return Polynomial.of(0, 1)
        if token == "pi":
            return Polynomial.of(math.pi)
        if token == "(":
            return self._bracketed()
        if token == "sqrt" and self._take("("):
            return Polynomial.of(cmath.sqrt(complex(self._constant(self._bracketed()))))
        if token in ("float64", "complex128", "int64") and self._take("("):  # NumPy's repr
            value = self._constant(self._bracketed())
            if token == "int64" and (value.real % 1 or value.imag):
                raise InputError("int64 of a fraction is not read")
            return Polynomial.of(value if token == "int64" else complex(value))
        return Polynomial.of(self._number(token))


class _FunctionParser(_Parser):
    """A parser that computes the formula at z, which may be anything that NumPy's functions
    take."""

    pattern = _token_pattern([*_FUNCTIONS, "pi", "e"])

    def __init__(self, text: str, z: Any) -> None:
        super().__init__(text)
        self.z = z

    def _quotient(self, numerator: Any, denominator: Any) -> Any:
        return numerator / denominator

    def _raised(self, base: Any, exponent: Any) -> Any:
        # Adding 0 clears the sign of a zero, which would choose the side of the cut.
        return (base + 0) ** exponent

    def _atom(self) -> Any:
        token = self.tokens.pop()
        if token in self.variables:
            return self.z
        if token == "(":
            return self._bracketed()
        if token in _FUNCTIONS:
            if not self._take("("):
                raise InputError(f"the argument of {token} needs brackets")
            return _FUNCTIONS[token](self._bracketed() + 0)
        constant = {"pi": math.pi, "e": math.e}.get(token)
        return np.complex128(constant or complex(self._number(token)))


def is_formula(text: str) -> bool:
    """Whether the text is a formula, as against a list of coefficients."""
    return has_variable(text) or any(f"{name}(" in text for name in _FUNCTIONS)


def evaluate_formula(text: str, z: Any) -> Any:
    """Compute a formula at z. It may begin with its name, as in g(z) = exp(z)."""
    return _FunctionParser(re.sub(r"^\s*\w+ *(\( *\w *\))? *=", "", text), z).parse()


def has_variable(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(f"[{_SUPERSCRIPTS}]", " ", text.translate(_SPELLINGS)))
    return any(re.fullmatch(rf"{_UNIT}?[{_VARIABLES}]+", word) for word in words)


def parse_formula(text: str) -> list[Number]:
    """Return the coefficients of a polynomial's formula, by ascending powers."""
    return _PolynomialParser(text).parse().coefficients()


def parse_constant(text: str) -> Number:
    if (value := literal(text)) is not None:
        return value
    parser = _PolynomialParser(text)
    if parser.variables:
        raise InputError("it has a variable")
    return parser.parse().coefficients()[0]


def format_polynomial(c: Array, style: str = ".12g") -> str:
    """Write a polynomial as a formula. With the style "", that reads back to the same doubles."""
    text = ""
    for power, value in enumerate((c + 0j).tolist()):
        if value:
            is_negative = not value.imag and value.real < 0
            size = format(value if value.imag else abs(value.real), style).strip("()")
            size = f"({size})".replace("j", "i") if value.imag else size.removesuffix(".0")
            variable = "" if power == 0 else "z" if power == 1 else f"z^{power}"
            term = variable if size == "1" and variable else f"{size} {variable}".strip()
            if text:
                text += " - " if is_negative else " + "
            elif is_negative:
                text = "-"
            text += term
    return text or "0"
