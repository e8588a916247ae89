import pytest

from support.archives import save_bracket, save_hdr, scene
from support.browser import MARKUP, browser  # noqa: F401
from support.editor import editing


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """`in` holds the originals, `out` gets the exports, and `private` was not given."""
    home = tmp_path_factory.mktemp("editor")
    (home / "out").mkdir()
    save_hdr(home / "in/a.hdr", radiance=scene(1, 900, 1400))
    for seed, name in enumerate(("b", "c", "d", "e", "changing", "below/f", MARKUP), 2):
        save_hdr(home / f"in/{name}.hdr", radiance=scene(seed, 300, 400))
    save_bracket(home / "in", 1, seed=20, at=0)
    (home / "in/broken.exr").touch()
    (home / "in/link.hdr").symlink_to(save_hdr(home / "private/secret.hdr"))
    return home


@pytest.fixture(scope="session")
def server(home):
    with editing(home, home / "in", "-o", home / "out") as running:
        yield running
