"""`evenlight completion`: a script that teaches a shell the commands and flags."""

import argparse

from .flags import Commands, add_command


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "completion",
        "print a shell completion script",
        'eval "$(evenlight completion bash)"',
        run,
    )
    parser.add_argument("shell", choices=("bash", "zsh", "tcsh"), help="the shell in use")


def run(args: argparse.Namespace) -> int:
    import shtab

    _complete_paths(args.root, shtab.FILE)
    print(shtab.complete(args.root, args.shell).expandtabs(4))
    return 0


def _complete_paths(parser: argparse.ArgumentParser, files: object) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _complete_paths(command, files)
        elif action.nargs != 0 and not action.choices and action.type in (None, str):
            vars(action)["complete"] = files
