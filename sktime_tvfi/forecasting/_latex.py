"""LaTeX tables that fit a page, need only booktabs, and print any name as it is.

pandas leaves tuples, < > | and a leading [ unescaped, and does not wrap a wide table.
"""

import re

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
# Widths are in ems of the tables' font.
_PAGE = 38.0  # the narrowest line that the standard classes have in one column
_GAP = 0.8  # between two columns
_NARROW = " .,:;-()[]ilfjt"
_WIDE = "mwMW%&@"
_LONGEST_WORD = 14  # characters; a line may break anywhere in a longer one


def table(rows: list[list[str]], alignments: str, *, has_header: bool) -> str:
    """Set rows of text. If they are too wide, the widest column wraps in what the others leave."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    total = sum(widths) + _GAP * (len(widths) - 1)
    formats = list(alignments)
    wrapped = None
    if total > _PAGE:
        wrapped = widths.index(max(widths))
        formats[wrapped] = rf"p{{\dimexpr\linewidth-{total - widths[wrapped]:.1f}em\relax}}"

    lines = [
        rf"\par\medskip\noindent{{\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}"
        rf"\begin{{tabular}}{{@{{}}{''.join(formats)}@{{}}}}",
        r"\toprule",
    ]
    for number, row in enumerate(rows):
        lines.append(_row(row, wrapped))
        if has_header and number == 0:
            lines.append(r"\midrule")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}\par", ""])


def _row(cells: list[str], wrapped: int | None) -> str:
    texts = [_escaped(cell) for cell in cells]
    if wrapped is not None:
        words = [_breakable(word) for word in cells[wrapped].split()]
        texts[wrapped] = r"\raggedright " + " ".join(words)
    # In its own cell, \raggedright has taken over the usual end of a row.
    end = r" \tabularnewline" if wrapped == len(cells) - 1 else r" \\"
    return " & ".join(texts) + end


def _escaped(text: str) -> str:
    text = "".join(_ESCAPES.get(character, character) for character in " ".join(text.split()))
    text = re.sub("-(?=-)", "-{}", text)  # two would make a dash
    return re.sub(r"^[\[*]", r"{\g<0>}", text)  # the rule or the row before would read it


def _breakable(word: str) -> str:
    if len(word) <= _LONGEST_WORD:
        return _escaped(word)
    return r"\allowbreak{}".join(map(_escaped, word))


def _width(text: str) -> float:
    """Return a generous guess, as only LaTeX knows the font."""
    width = 0.0
    for character in text:
        if character in _WIDE:
            width += 1.0
        elif character.isupper() or character in "#<>=+":
            width += 0.8
        elif character in _NARROW:
            width += 0.4
        else:
            width += 0.5 if character.isdigit() else 0.55
    return width
