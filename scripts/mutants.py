"""The checks in the contracts and in the Python verifier, and the ways to break each one."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

SWITCH = "d1b7a11c0ffee0ddba11f00dfacade5eedca5cade0fdecafbeefbadc0de0"
"""A marker in the compiled code. The two bytes after it say which mutant is on, so one build serves them all."""

_SWITCH_SOURCE = f"""
function _on(uint256 mutant) pure returns (bool on) {{
    assembly ("memory-safe") {{
        // calldatasize keeps the optimiser from folding the marker away.
        on := eq(and(shr(shr(255, calldatasize()), 0x{SWITCH}ffff), 0xffff), mutant)
    }}
}}
"""
_GUARD = re.compile(
    r"^( +)((?:s\.expect\w*|Rounds\.expect|s\.takeTurn|_expect\w+|_check\w+|Books\.check)\(.*\);)$", re.MULTILINE
)
_GUARD_ERRORS = {
    "expectRound": "Stale",
    "takeTurn": "NotAllowed",
    "Trader": "NotTrader",
    "Terms": "BadTerms",
    "Profile": "BadProfile",
    "check": "BadBook",
    "expect": "WrongPhase",
}


class Mutant(NamedTuple):
    """One broken check. `error` is what the check refuses with, and `source` its file's new text, where needed."""

    file: str
    line: int
    change: str
    error: str
    source: str | None = None


def switchable(sources: dict[str, str]) -> tuple[dict[str, str], list[Mutant]]:
    """Solidity in which mutant number `n` of the list can be switched on."""
    mutants: list[Mutant] = []
    changed = dict(sources)
    for file, text in sources.items():
        if file.startswith("contracts/") and (edits := list(_solidity_edits(file, text, mutants))):
            for start, end, new in sorted(edits, reverse=True):
                text = text[:start] + new + text[end:]
            changed[file] = text + '\nimport {_on} from "contracts/Types.sol";\n'
    changed["contracts/Types.sol"] += _SWITCH_SOURCE
    return changed, mutants


def _solidity_edits(file: str, text: str, mutants: list[Mutant]) -> Iterator[tuple[int, int, str]]:
    def on(position: int, change: str, error: str) -> str:
        mutants.append(Mutant(file, text.count("\n", 0, position) + 1, " ".join(change.split()), error))
        return f"_on({len(mutants) - 1})"

    for found in re.finditer(r"\brequire\(", text):
        start = found.end()
        end = next(_top_level(text, start, ","))
        error, condition = re.findall(r"\w+", text[end : end + 80])[0], text[start:end]
        cuts = [] if list(_top_level(condition, 0, "||")) else list(_top_level(condition, 0, "&&"))
        parts = [condition[a:b] for a, b in zip([0, *(cut + 2 for cut in cuts)], [*cuts, None], strict=True)]
        loosened = " && ".join(f"({on(start, f'remove {part}', error)} || {part})" for part in parts)
        yield start, end, f"({loosened}) != {on(start, f'invert {condition}', error)}"
    for found in _GUARD.finditer(text):
        error = next(error for word, error in _GUARD_ERRORS.items() if word in found[2].partition("(")[0])
        yield found.start(2), found.start(2), f"if (!{on(found.start(2), f'remove {found[2]}', error)}) "
    for found in re.finditer(r" onlyOwner([^{]*)\{", text):
        switch = on(found.start(), "remove onlyOwner", "OwnableUnauthorizedAccount")
        yield found.start(), found.end(), f"{found[1]}{{ if (!{switch}) _checkOwner();"


def _top_level(text: str, start: int, token: str) -> Iterator[int]:
    depth = 0
    for at in range(start, len(text)):
        depth += (text[at] in "([") - (text[at] in ")]")
        if depth == 0 and text.startswith(token, at):
            yield at


def modifier_mutants(file: str, text: str) -> Iterator[Mutant]:
    """A re-entrancy guard cannot be switched, so each of these needs a build of its own."""
    for found in re.finditer(" nonReentrant", text):
        line, source = text.count("\n", 0, found.start()) + 1, text[: found.start()] + text[found.end() :]
        yield Mutant(file, line, "remove nonReentrant", "ReentrancyGuardReentrantCall", source)


def python_mutants(file: str, text: str) -> Iterator[Mutant]:
    """Each `require`, and each `if` that raises `Refused`."""
    for index, node in enumerate(ast.walk(ast.parse(text))):
        if not (check := _python_check(node)):
            continue
        condition, error, joined_by = check
        count = (
            len(condition.values) if isinstance(condition, ast.BoolOp) and isinstance(condition.op, joined_by) else 1
        )
        for part in [*range(count), None]:
            tree = ast.parse(text)
            target = list(ast.walk(tree))[index]
            old = _python_check(target)[0]  # type: ignore[index]
            harmless = ast.Constant(joined_by is ast.And)
            new: ast.expr = ast.UnaryOp(ast.Not(), old) if part is None else harmless
            change = f"{'invert' if part is None else 'remove'} {ast.unparse(old)}"
            if part is not None and count > 1 and isinstance(old, ast.BoolOp):
                change = f"remove {ast.unparse(old.values[part])}"
                old.values[part], new = harmless, old
            if isinstance(target, ast.If):
                target.test = new
            elif isinstance(target, ast.Call):
                target.args[0] = new
            yield Mutant(file, condition.lineno, change, error, ast.unparse(tree))


def _python_check(node: ast.AST) -> tuple[ast.expr, str, type[ast.boolop]] | None:
    match node:
        case ast.Call(func=ast.Name("require"), args=[condition, ast.Constant(error)]):
            return condition, str(error), ast.And
        case ast.If(body=[ast.Raise(exc=ast.Call(func=ast.Name("Refused"), args=[ast.Constant(error)]))]):
            return node.test, str(error), ast.Or
    return None
