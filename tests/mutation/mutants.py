"""Small wrong changes to the functions of a source file.

mutmut passes over decorated classes, and so over the frozen dataclasses that hold these rules.
"""

import ast
import copy
from dataclasses import dataclass
from pathlib import Path
from types import CodeType

_OPERATORS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Div,),
    ast.Div: (ast.Mult,),
    ast.FloorDiv: (ast.Mult,),
    ast.BitOr: (ast.BitAnd,),
    ast.BitAnd: (ast.BitOr,),
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}
_UNMUTATED = ("annotation", "returns", "decorator_list", "defaults", "kw_defaults", "exc")
"""Types, what is evaluated only at import, and the wording of errors."""


@dataclass(frozen=True)
class Mutant:
    path: Path
    function: ast.FunctionDef
    owner: str | None
    """Its class."""
    node: ast.AST
    replacement: ast.AST
    lines: range
    """Of the statement that it changes."""

    @property
    def name(self):
        return ".".join(filter(None, (self.owner, self.function.name)))

    def __str__(self):
        before, after = (" ".join(ast.unparse(n).split()) for n in (self.node, self.replacement))
        return f"{self.path.name}:{self.node.lineno} {self.name}: {before[:90]} -> {after[:90]}"

    def compiled(self):
        """The changed function's code."""
        tree = copy.deepcopy(self.function, {id(self.node): self.replacement})
        if self.owner:
            shell = ast.parse(f"class {self.owner}: pass").body[0]
            shell.body, tree = [tree], shell
        code = compile(ast.fix_missing_locations(ast.Module([tree], [])), self.path, "exec")
        for name in self.name.split("."):
            code = next(c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == name)
        return code


def mutants_of(path):
    for top in ast.parse(path.read_text()).body:
        owner = top.name if isinstance(top, ast.ClassDef) else None
        for function in top.body if owner else [top]:
            if isinstance(function, ast.FunctionDef):
                for node, statement in _nodes(function, function):
                    lines = _own_lines(statement)
                    for replacement in _replacements(node):
                        yield Mutant(path, function, owner, node, replacement, lines)


def _own_lines(statement):
    body = getattr(statement, "body", None)
    last = max(body[0].lineno - 1, statement.lineno) if body else statement.end_lineno
    return range(statement.lineno, last + 1)


def _nodes(parent, statement):
    for field, value in ast.iter_fields(parent):
        for node in value if isinstance(value, list) else [value]:
            is_zip_check = isinstance(node, ast.keyword) and node.arg == "strict"
            if isinstance(node, ast.AST) and field not in _UNMUTATED and not is_zip_check:
                own = node if isinstance(node, ast.stmt) else statement
                yield node, own
                yield from _nodes(node, own)


def _changed(node, **fields):
    twin = copy.copy(node)
    vars(twin).update(fields)
    return twin


def _replacements(node):
    match node:
        case ast.Compare(ops=ops):
            yield from (
                _changed(node, ops=[*ops[:at], other(), *ops[at + 1 :]])
                for at, op in enumerate(ops)
                for other in _OPERATORS[type(op)]
            )
        case ast.BoolOp(op=op) | ast.BinOp(op=op) | ast.AugAssign(op=op):
            yield from (_changed(node, op=other()) for other in _OPERATORS.get(type(op), ()))
        case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
            yield operand
        case ast.IfExp(body=body, orelse=orelse):
            yield from (body, orelse)
        case ast.Constant(value=bool(value)):
            yield _changed(node, value=not value)
        case ast.Constant(value=int(value)):
            yield _changed(node, value=value + 1)
        case ast.Name(id=name) if name in _OPPOSITES:
            yield _changed(node, id=_OPPOSITES[name])
        case ast.Raise() | ast.Continue() | ast.Break() | ast.Expr(value=ast.Call()):
            yield ast.copy_location(ast.Pass(), node)
