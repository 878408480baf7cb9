"""The literal assignments in a MATPOWER case file, and its standard changes of unit. Nothing in it is ever run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import quoted
from hvactwin.readers.tabular.cells import Row

READ_FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "genfuel")
# A quote straight after a value is a transpose, not a string.
STRING_OR_COMMENT = re.compile(r"""(?<![\w\])}.])'[^']*'|"[^"]*"|[%#].*|\.\.\..*""")
ASSIGNMENT = re.compile(r"((?P<struct>\w+)\.)?(?P<field>\w+)(?P<part>[.({][^=]*)?\s*=(?!=)\s*(?P<value>.*)", re.DOTALL)
HARMLESS = re.compile(r"function\b.*|end(function)?|return|define_constants|\[.*\]\s*=\s*idx_\w+", re.DOTALL)
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
LITERAL = re.compile(rf"\[[^\[\]]*\]|{NUMBER}")
WORDS = re.compile(r"\{[\w\s',;]*\}'?")
FRACTION = re.compile(rf"({NUMBER})\s*/\s*([1-9]\d*)")

# The closing statements of MATPOWER's distribution cases, without spaces and commas.
BASES = {"Vbase": "mpc.bus(1BASE_KV)*1e3", "Sbase": "mpc.baseMVA*1e6"}
FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
FROM_KW = "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3"
REACTIVE_FROM_MVA, ACTIVE_FROM_MVA = "mpc.bus(:QD)=mpc.bus(:PD)*sin(acos(pf))", "mpc.bus(:PD)=mpc.bus(:PD)*pf"
COLUMN_NAMES = {"BASE_KV", "BR_R", "BR_X", "PD", "QD"}


@dataclass
class CaseFile:
    matrices: dict[str, list[Row]] = field(default_factory=dict)  # the rows of each field, with their line numbers
    in_ohms: bool = False
    load_factor: float = 1.0
    computed_fuels_line: int | None = None

    def take_conversion(self, statement: str, variables: dict[str, str]) -> bool:
        """Record one of MATPOWER's standard unit conversions. False for any other statement, or unexpected inputs."""
        if variables.keys() & COLUMN_NAMES or "bus" not in self.matrices:
            return False
        if statement == FROM_OHMS and BASES.items() <= variables.items() and not self.in_ohms:
            self.in_ohms = "branch" in self.matrices
            return self.in_ohms
        if statement == FROM_KW:
            self.load_factor /= 1000
        elif statement == ACTIVE_FROM_MVA and re.fullmatch(NUMBER, variables.get("pf", "")):
            self.load_factor *= float(variables["pf"])
        else:
            return statement == REACTIVE_FROM_MVA
        return True


def read_case_file(path: Path, text: str) -> CaseFile:
    case, structs, problems = CaseFile(), {"mpc"}, []
    variables: dict[str, str] = {}
    for pieces in _statements(path, text):
        statement, line = "\n".join(piece for _, piece in pieces).strip(), pieces[0][0]
        if not statement or HARMLESS.fullmatch(statement) or case.take_conversion(_bare(statement), variables):
            continue
        match = None if re.search(r"\beval", statement) else ASSIGNMENT.fullmatch(statement)
        name, value = (match["field"], "" if match["part"] else match["value"]) if match else ("", "")
        if match and name not in (*READ_FIELDS, *structs):
            variables |= {} if match["struct"] else {name: _bare(value)}
        elif name == "genfuel":
            # ``genfuel`` is optional, so a computed one is ignored and not refused.
            is_listed = WORDS.fullmatch(value) and name not in case.matrices
            case.matrices[name] = list(_rows(pieces)) if is_listed else []
            case.computed_fuels_line = None if is_listed else line
        elif match and name in READ_FIELDS and name not in case.matrices and LITERAL.fullmatch(value):
            case.matrices[name] = list(_rows(pieces))
            structs.add(match["struct"])
        elif name == "baseMVA" and name not in case.matrices and (fraction := FRACTION.fullmatch(value)):
            case.matrices[name] = [(line, [str(float(fraction[1]) / float(fraction[2]))])]
        else:
            problems.append(
                f"{path}, line {line}: {quoted(statement)} computes or changes data, "
                "and a case is never run. Load it in MATPOWER and write it again with savecase."
            )
    if not case.matrices:
        raise InputError(f"{path}: not a MATPOWER case. Name a .m file with mpc.bus, or a folder of tables.")
    if problems:
        raise InputError(*problems[:5])
    return case


def _bare(code: str) -> str:
    return re.sub(r"[\s,]", "", code) if len(code) < 500 else ""


def _defused(match: re.Match[str]) -> str:
    """Blank a comment, or cut a string to its letters and digits, after an underscore so that it matches no keyword."""
    return f"'_{re.sub(r'[^A-Za-z0-9]', '', match[0])}'" if match[0][0] in "'\"" else " "


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments, with strings cut to their letters and continued lines joined."""
    comment_depth = 0
    continued: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        comment_depth += line.strip() == "%{"
        if comment_depth:
            comment_depth -= line.strip() == "%}"
            continue
        continued.append(STRING_OR_COMMENT.sub(_defused, line))
        if not any(found.startswith("...") for found in STRING_OR_COMMENT.findall(line)):
            yield number - len(continued) + 1, " ".join(continued)
            continued = []


def _statements(path: Path, text: str) -> Iterator[list[tuple[int, str]]]:
    """Each statement as its pieces of lines."""
    depth = 0
    pieces: list[tuple[int, str]] = []
    for number, line in _code_lines(text):
        start = 0
        for mark in re.finditer(r"[\[\]{}();,]", line):
            depth += (mark[0] in "[{(") - (mark[0] in "]})")
            if depth <= 0 and mark[0] in ";,":
                yield [*pieces, (number, line[start : mark.start()])]
                pieces, start, depth = [], mark.end(), 0
        pieces.append((number, line[start:]))
        if depth <= 0:
            yield pieces
            pieces, depth = [], 0
    if pieces:
        raise InputError(f"{path}, line {pieces[0][0]}: a bracket is never closed. The file may be cut short.")


def _rows(pieces: list[tuple[int, str]]) -> Iterator[Row]:
    for number, piece in pieces:
        for row in re.sub(r"\}'|[\[\]{},]", " ", piece.rpartition("=")[2]).split(";"):
            if cells := row.split():
                yield number, cells
