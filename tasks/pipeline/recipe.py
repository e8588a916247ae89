"""A recipe: every setting that decides what a finished picture looks like."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base.options import Option, Settings, options_of, refuse_unknown, setting
from ..brackets.options import MergeSettings
from ..display.options import DisplaySettings
from ..files.options import InputSettings, OutputSettings
from ..geometry.options import GeometrySettings
from ..operators.settings import OPERATORS, Expand, Grading, Shan, ToneMapper
from ..operators.tones.strokes import is_inline


@dataclass(frozen=True)
class LayoutSettings(Settings):
    wrap: bool | None = setting(None, "join the left and right edges, as in a 360 degree view")
    tile: int | None = setting(None, "side of the solver's tiles in pixels", 32, 1 << 15)


@dataclass(frozen=True)
class ExportSettings(Settings):
    """What each output may have of its own, besides its `OutputSettings`."""

    size: int | None = setting(None, "reduce the longer side to this many pixels", 1, 1 << 24)
    sharpen: bool = setting(True, "sharpen a reduced picture mildly")
    normalise: bool = setting(False, "make a merge as bright as its base frame, for other editors")


OPERATOR = Option("operator", str, "natural", "the tone mapping method", choices=tuple(OPERATORS))
LAYOUT_OPTIONS = options_of(LayoutSettings)
DISPLAY_OPTIONS = options_of(DisplaySettings)
GRADING_OPTIONS = options_of(Grading)
GEOMETRY_OPTIONS = options_of(GeometrySettings)
EXPORT_OPTIONS = options_of(ExportSettings)
EXPANDING_OPTIONS = options_of(
    LayoutSettings, Expand, GeometrySettings, ExportSettings, OutputSettings
)
TONE_OPTIONS = (OPERATOR, *LAYOUT_OPTIONS, *DISPLAY_OPTIONS)
# The settings that mean nothing for an array.
FOR_FILES = {o.name for o in options_of(InputSettings, MergeSettings, OutputSettings)} - {"gamut"}
FOR_FILES.add("normalise")

_OF_SHAN = ("beta1", "beta2", "beta3", "kappa", "smoothing", "epsilon")


def implied_operator(given: Mapping[str, object]) -> str:
    """The operator that is named; else shan, once the default, if its own settings are given."""
    if given.get("operator") is None and any(name in given for name in _OF_SHAN):
        return Shan.name
    return str(OPERATOR.check(given.get("operator")))


def grading_options(operator: type[Settings]) -> tuple[Option, ...]:
    """An operator's own setting, such as durand's contrast, hides that of the same name."""
    own = {option.name for option in options_of(operator)}
    return tuple(option for option in GRADING_OPTIONS if option.name not in own)


def recipe_options(operator: str) -> tuple[Option, ...]:
    """Every setting that goes with an operator."""
    return (
        *TONE_OPTIONS,
        *grading_options(OPERATORS[operator]),
        *options_of(OPERATORS[operator], MergeSettings, OutputSettings, InputSettings),
        *GEOMETRY_OPTIONS,
        *EXPORT_OPTIONS,
    )


@dataclass(frozen=True)
class Recipe:
    """Checked settings, in groups. Users name them without the groups, as flags or keywords."""

    operator: ToneMapper | Expand
    layout: LayoutSettings = field(default_factory=LayoutSettings)
    display: DisplaySettings = field(default_factory=DisplaySettings)
    merge: MergeSettings = field(default_factory=MergeSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    input: InputSettings = field(default_factory=InputSettings)
    grading: Grading = field(default_factory=Grading)
    geometry: GeometrySettings = field(default_factory=GeometrySettings)
    export: ExportSettings = field(default_factory=ExportSettings)

    @classmethod
    def of(cls, /, **given: object) -> "Recipe":
        name = implied_operator(given)
        implying = () if given.get("operator") else options_of(Shan)  # For the hint.
        known = (*recipe_options(name), *(o for o in implying if o.name in _OF_SHAN))
        refuse_unknown(known, given, f"the operator {name}")
        return cls._grouped(OPERATORS[name], given)

    @classmethod
    def expanding(cls, /, **given: object) -> "Recipe":
        refuse_unknown(EXPANDING_OPTIONS, given, Expand.name)
        return cls._grouped(Expand, given)

    @classmethod
    def _grouped(cls, operator: type[ToneMapper | Expand], given: dict[str, Any]) -> "Recipe":
        return cls(
            operator.among(given),
            LayoutSettings.among(given),
            DisplaySettings.among(given),
            MergeSettings.among(given),
            OutputSettings.among(given),
            InputSettings.among(given),
            Grading.among({o.name: given.get(o.name) for o in grading_options(operator)}),
            GeometrySettings.among(given),
            ExportSettings.among(given),
        )

    def replacing(self, /, **changes: object) -> "Recipe":
        """With settings changed by name. A new operator starts from its own defaults."""
        operator = OPERATORS.get(str(changes.get("operator")), type(self.operator))
        kept = self.settings
        if operator is not type(self.operator):
            hidden = set(GRADING_OPTIONS) - set(grading_options(operator))
            own = {*self.operator.as_dict(), *(option.name for option in hidden)}
            kept = {name: value for name, value in kept.items() if name not in own}
        return self._grouped(operator, kept | changes)

    @property
    def groups(self) -> tuple[Settings, ...]:
        if self.operator.gives_radiance:
            return self.layout, self.operator, self.geometry, self.export, self.output
        toning = self.layout, self.display, self.grading, self.operator
        return *toning, self.merge, self.geometry, self.export, self.output, self.input

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting by name, for records."""
        named = {name: value for group in self.groups for name, value in group.as_dict().items()}
        return {"operator": self.operator.name, **named}

    @property
    def files(self) -> dict[str, str]:
        """The inputs that settings name (exposure lists, curves, masks), by setting."""
        named = self.settings
        return {
            option.name: path
            for option in options_of(*map(type, self.groups))
            if option.is_file and isinstance(path := named[option.name], str) and path
            if not is_inline(path)
        }
