"""Flags in groups, which several commands can share and `--help` shows under headings."""

from collections.abc import Callable
from copy import copy
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args

from typer.core import TyperCommand

Group = Callable[..., dict[str, Any]]
"""Its parameters are flags, its docstring is their heading, and it returns their config keys."""

Command = Callable[..., None]
TYPED_WORDS = "typed_words"


def with_flags(*groups: Group) -> Callable[[Command], Command]:
    """Give a command the groups' flags. Its first parameter takes the keys that they return."""

    def decorate(command: Command) -> Command:
        def gathered(**given: Any) -> None:
            options: dict[str, Any] = {}
            for group in groups:
                options |= group(**{name: given.pop(name) for name in signature(group).parameters})
            command(options, **given)

        parameters = list(signature(command).parameters.values())[1:]
        for group in groups:
            flags = signature(group).parameters.values()
            parameters += [_under(group.__doc__, flag) for flag in flags]
        gathered.__name__ = command.__name__
        gathered.__doc__ = command.__doc__
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        gathered.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return gathered

    return decorate


def _under(heading: str | None, flag: Parameter) -> Parameter:
    kind, option = get_args(flag.annotation)
    option = copy(option)  # Another command may have it under no heading.
    option.rich_help_panel = heading
    return flag.replace(annotation=Annotated[kind, option])


class HeadedCommand(TyperCommand):
    """Typer shows headings only in its boxed help, which wraps badly in logs and pipes."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[TYPED_WORDS] = list(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or usual
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
