"""Each command's parser, by name. argparse has no public way to them."""

from evenlight.cli.main import build_parser

COMMANDS = build_parser()._subparsers._group_actions[0].choices
