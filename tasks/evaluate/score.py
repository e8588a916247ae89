"""The scores that apply to a pair of images."""

from ..base.errors import InputError
from ..tiles.raster import Raster
from ..tiles.workspace import Workspace
from .difference import log_error, psnr
from .planes import is_picture
from .tmqi import tmqi


def score(reference: Raster, image: Raster, workspace: Workspace) -> dict[str, float]:
    """Floats are linear radiance, and whole numbers a picture's display codes.

    A picture of a radiance gets `tmqi`, `fidelity` and `naturalness`; two pictures get `psnr`;
    two radiances get `psnr` and `log_error`.
    """
    if is_picture(reference):
        if not is_picture(image):
            raise InputError("the image is HDR but the reference is not; give the HDR one first")
        return {"psnr": psnr(reference, image, workspace)}
    if is_picture(image):
        scores = tmqi(reference, image, workspace)
        return dict(zip(("tmqi", "fidelity", "naturalness"), scores, strict=True))
    return {
        "psnr": psnr(reference, image, workspace),
        "log_error": log_error(reference, image, workspace),
    }
