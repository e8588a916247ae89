"""The operators and their settings. Row `name` is the function `tone` in the module `name`.

Nothing heavy is imported until an operator runs.
"""

from dataclasses import dataclass

from ..options import Option


@dataclass(frozen=True)
class Operator:
    summary: str
    options: tuple[Option, ...] = ()


def _guidance(beta1: float, beta2: float, beta3: float, kappa: float) -> tuple[Option, ...]:
    return (
        Option("beta1", float, beta1, "compression by local brightness", 0, 2),
        Option("beta2", float, beta2, "compression by local contrast", 0, 2),
        Option("beta3", float, beta3, "compression by each pixel's brightness", 0, 2),
        Option("kappa", float, kappa, "limits the gain in flat, dark areas", 1e-6, 1e3),
        Option("smoothing", float, 1.0, "blur in pixels before contrast is measured", 0, 8),
        EPSILON,
    )


EPSILON = Option("epsilon", float, 0.1, "how strictly the guidance is followed", 1e-4, 1e3)
WINDOW = Option("window", int, 3, "side of the windows in pixels", choices=tuple(range(3, 16, 2)))
TOLERANCE = Option(
    "tolerance", float, 2.5e-3, "RMS error of the solve, as a share of its range", 1e-6, 0.1
)
SOLVER = Option(
    "solver", str, "multigrid", "pyamg is the slow reference", choices=("multigrid", "pyamg")
)
SOLVE = (TOLERANCE, SOLVER)
STEERING = (
    Option("mask", str, None, "a painting, white where detail should change", is_file=True),
    Option("mask_gain", float, 2.0, "factor on the guidance under the mask's white", 0.05, 20),
    Option("strokes", str, None, "greys on transparency that pin output levels", is_file=True),
    Option("reach", float, 0.1, "how far strokes act, as a share of the longer side", 0.005, 100),
)

CONVEX_PIXELS = 2_100_000


def _key(default: float) -> Option:
    return Option("key", float, default, "where the scene's mean lies on the curve", 1e-3, 100)


def _sigma_space(default: float) -> Option:
    text = "reach of the bilateral filter, as a share of the longer side"
    return Option("sigma_space", float, default, text, 0.01, 1)


OPERATORS = {
    "shan": Operator(
        "globally optimised linear windows (Shan, Jia and Brown)",
        (*_guidance(0.6, 0.2, 0.1, 0.05), *STEERING, WINDOW, *SOLVE),
    ),
    "gu": Operator(
        "locally nonlinear windows with two guided images (Gu and others)",
        (
            Option("gain", float, 100.0, "k in log(1 + k L); more opens the shadows", 1, 1e5),
            Option("rho1", float, 0.5, "compression of slope by local brightness", 0, 2),
            Option("rho2", float, 0.2, "compression of slope by local contrast", 0, 2),
            Option("rho3", float, 0.25, "rise of the base level with local brightness", 0, 2),
            Option("rho4", float, 0.05, "rise of the base level with local contrast", 0, 2),
            Option("balance", float, 0.1, "weight of contrast against brightness", 0, 10),
            Option("mu", float, 0.1, "how strictly the guided slope is followed", 1e-4, 1e3),
            Option("nu", float, 0.1, "how strictly the guided base is followed", 1e-4, 1e3),
            WINDOW,
            *SOLVE,
        ),
    ),
    "fattal": Operator(
        "gradient domain compression (Fattal, Lischinski and Werman)",
        (
            Option("alpha", float, 0.1, "gradient left as it is, times the mean one", 1e-3, 10),
            Option("beta", float, 0.88, "exponent of gradients; less compresses more", 0.3, 1),
            Option("noise", float, 0.5, "gradients below this times the mean stay calm", 1e-3, 10),
            *SOLVE,
        ),
    ),
    "chen": Operator(
        "piecewise mapping over perceptual regions (Chen, Liu and Fuh)",
        (
            _key(0.09),
            Option("theta", float, 2.0, "how far a block may differ from its region", 0.1, 20),
            Option("delta", float, 1.0, "how far a block may differ from the next", 0.05, 20),
            Option("gamma", float, 0.3, "exponent of the adaptation luminance", 0.05, 1),
            Option("rho_max", float, 1.0, "exponent of detail inside regions", 0.05, 2),
            Option("spacing", int, 4, "pixels between the points that fix rho", 1, 32),
            _sigma_space(0.04),
            Option("sigma_range", float, 0.4, "smallest edge, in powers of e", 0.1, 10),
            Option("sigma_across", float, 0.2, "smallest edge between regions, likewise", 0.1, 10),
        ),
    ),
    "durand": Operator(
        "bilateral base and detail layers (Durand and Dorsey)",
        (
            Option("contrast", float, 20.0, "ratio of light to dark in the base layer", 1.01, 1e6),
            _sigma_space(0.02),
            Option("sigma_range", float, 0.4, "smallest edge, in powers of 10", 0.05, 10),
        ),
    ),
    "reinhard": Operator(
        "the global photographic curve (Reinhard and others)",
        (_key(0.18), Option("white", float, None, "keyed luminance that becomes white", 0.1, 1e9)),
    ),
    "convex": Operator(
        f"Reinhard's curve with every visible step kept, up to {CONVEX_PIXELS / 1e6:g} megapixels",
        (_key(0.36), Option("jnd", float, 0.01, "smallest visible step, as a share", 0, 0.05)),
    ),
    "auto": Operator("tries several operators on a small copy, and keeps the best"),
    "enhance": Operator(
        "opens the shadows of an ordinary photo (Shan's section 5.1)",
        (
            Option("strength", float, None, "from 0, no change, to 1", 0, 1),
            *_guidance(0.4, 0.2, 0.05, 1.5),
            WINDOW,
            *SOLVE,
        ),
    ),
}

EXPANSION = Operator(
    "synthesises HDR radiance from an ordinary picture (Shan's section 5.2)",
    (
        Option(
            "method",
            str,
            "inverse",
            "undo the compression, or follow the paper's eq. 10 literally",
            choices=("inverse", "paper"),
        ),
        Option("stops", float, None, "range of the scene, for the inverse method", 1, 30),
        *_guidance(0.6, 0.2, 0.1, 1.0),
        WINDOW,
        *SOLVE,
    ),
)
