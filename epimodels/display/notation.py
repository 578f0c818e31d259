"""Sets an expression as mathematics, in TeX or in MathML."""

import ast
import html
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from epimodels.language.expressions import parse

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper()}".replace(
            "LAMBDA", "LAMDA"
        )
    )
    for name in _LETTERS.split()
}
_SIGNS = {ast.Add: "+", ast.UAdd: "+", ast.Sub: "-", ast.USub: "-"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"}
_SUM, _PRODUCT, _ATOM = range(3)


@dataclass(frozen=True)
class Notation:
    """How each piece of a formula is written. Templates take their parts by `%`."""

    word: Callable[[str], str]
    sign: Callable[[str], str]
    text: Callable[[str], str]  # users' own, such as the name of a stratum
    number: str
    gap: str
    subscript: str
    power: str
    fraction: str
    root: str
    brackets: str
    marked: str  # a term, and a note at its foot

    def __call__(self, text: str) -> str:
        return self._set(parse(text).tree)[0]

    def symbol(self, name: str) -> str:
        """`mu_h` as μ with h below, and `beta0` likewise."""
        base, _, below = name.partition("_")
        if not below and (stem := name.rstrip("0123456789")) in _GREEK:
            base, below = stem, name[len(stem) :]
        if not below or (len(base) > 2 and base not in _GREEK):
            return self.word(name)
        return self.subscript % (self.word(base), self.word(below))

    def factor(self, text: str) -> str:
        """The expression, in brackets if it could not be multiplied without them."""
        return self._tight(parse(text).tree, _PRODUCT)

    def _tight(self, node: ast.expr, level: int) -> str:
        text, binding = self._set(node)
        return text if binding >= level else self.brackets % text

    def _set(self, node: ast.expr) -> tuple[str, int]:
        """The text, and how tightly it holds together."""
        match node:
            case ast.Constant(value=int() | float() as value):
                digits, _, exponent = f"{value:.10g}".partition("e")
                if not exponent:
                    return self.number % digits, _ATOM
                scale = self.power % (self.number % 10, self.number % int(exponent))
                return self.number % digits + self.sign("×") + scale, _PRODUCT
            case ast.Name(id=name):
                return self.symbol(name), _ATOM
            case (
                ast.BinOp(op=ast.Mult(), left=ast.Constant(value=1), right=other)
                | ast.BinOp(op=ast.Mult() | ast.Div(), left=other, right=ast.Constant(value=1))
            ):
                return self._set(other)
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                first = right
                while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Mult | ast.Pow):
                    first = first.left
                dotted = isinstance(first, ast.Constant) and first.value != 1
                between = self.sign("·") if dotted else self.gap
                return self._tight(left, _PRODUCT) + between + self._tight(
                    right, _PRODUCT
                ), _PRODUCT
            case ast.BinOp(op=ast.Div(), left=left, right=right):
                return self.fraction % (self._set(left)[0], self._set(right)[0]), _PRODUCT
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return self.power % (self._tight(left, _ATOM), self._set(right)[0]), _PRODUCT
            case ast.BinOp(op=ast.Mod(), left=left, right=right):
                sides = self._set(left)[0], self._set(right)[0]
                return self.word("mod") + self.brackets % self.sign(",").join(sides), _PRODUCT
            case ast.BinOp(op=op, left=left, right=right):
                last = self._tight(right, _PRODUCT if isinstance(op, ast.Sub) else _SUM)
                return self._set(left)[0] + self.sign(_SIGNS[type(op)]) + last, _SUM
            case ast.UnaryOp(op=unary, operand=operand):
                return self.sign(_SIGNS[type(unary)]) + self._tight(operand, _PRODUCT), _SUM
            case ast.Compare(left=left, ops=[test], comparators=[right]):
                sides = self._set(left)[0], self._set(right)[0]
                return self.brackets % self.sign(_COMPARISONS[type(test)]).join(sides), _ATOM
            case ast.Call(func=ast.Name(id="sqrt"), args=[inner]):
                return self.root % self._set(inner)[0], _PRODUCT
            case ast.Call(func=ast.Name(id=name), args=arguments):
                inside = self.sign(",").join(self._set(argument)[0] for argument in arguments)
                return self.word(name) + self.brackets % inside, _PRODUCT
        raise AssertionError(f"unchecked syntax: {ast.dump(node)}")


def _tex_word(word: str) -> str:
    if word in _GREEK:
        return f"{{\\{word}}}"
    return word if len(word) == 1 else r"\mathrm{" + word.replace("_", r"\_") + "}"


_TEX_SIGNS = {"≤": r"\leq", "≥": r"\geq", "×": r"\times", "·": r"\cdot", "→": r"\to"}
_TEX_ESCAPES = {ord(mark): f"\\{mark}" for mark in "#$%&_{}"} | {
    ord(mark): rf"\text{name}{{}}"
    for mark, name in zip(
        "\\^~<>", ("backslash", "asciicircum", "asciitilde", "less", "greater"), strict=True
    )
}

TEX = Notation(
    word=_tex_word,
    sign=lambda sign: f" {_TEX_SIGNS.get(sign, sign)} ",
    text=lambda text: rf"\text{{{text.translate(_TEX_ESCAPES)}}}",
    number="%s",
    gap=r"\,",
    subscript="%s_{%s}",
    power="{%s}^{%s}",
    fraction=r"\frac{%s}{%s}",
    root=r"\sqrt{%s}",
    brackets=r"\left(%s\right)",
    marked=r"\left[%s\right]_{%s}",
)

MATHML = Notation(
    word=lambda word: f"<mi>{html.escape(_GREEK.get(word, word))}</mi>",
    sign=lambda sign: f"<mo>{html.escape(sign.replace('-', '−'))}</mo>",
    text=lambda text: f"<mtext>{html.escape(text)}</mtext>",
    number="<mn>%s</mn>",
    gap='<mspace width="0.22em"></mspace>',
    subscript="<msub>%s%s</msub>",
    power="<msup><mrow>%s</mrow><mrow>%s</mrow></msup>",
    fraction="<mfrac><mrow>%s</mrow><mrow>%s</mrow></mfrac>",
    root="<msqrt>%s</msqrt>",
    brackets="<mrow><mo>(</mo>%s<mo>)</mo></mrow>",
    marked="<msub><mrow><mo>[</mo>%s<mo>]</mo></mrow><mrow>%s</mrow></msub>",
)
