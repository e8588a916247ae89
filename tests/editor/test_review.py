"""The morning's review of an archive, in Chromium."""

import numpy as np
import pytest

from evenlight.flows.archive.run import archive
from evenlight.tasks import read
from evenlight.tasks.archive.adjustments import Adjustments
from evenlight.tasks.archive.records.layout import LOCK
from evenlight.tasks.storage.locks import claimed
from support.archives import save_hdr, save_photo, scene
from support.editor import editing, set_number, settled
from support.servers import prefect_api  # noqa: F401


@pytest.mark.long
def test_adjust_copy_and_remake_while_a_run_goes_on(browser, tmp_path, prefect_api):  # noqa: F811
    source, output = tmp_path / "in", tmp_path / "out"
    for seed, name in enumerate(("hall/a", "hall/b", "hall/c")):
        save_hdr(source / f"{name}.hdr", radiance=scene(seed, 200, 300))
    save_photo(source / "yard/photo.jpg", stops=-2)
    assert archive(source, output, format="png", settle=0, contrast=0.2).processed == 4
    first = {path.stem: (read(path), path.stat().st_mtime_ns) for path in output.glob("*/*.png")}
    adjustments = Adjustments(str(output))

    with editing(tmp_path, output) as server:
        with claimed(str(output / LOCK)):  # As a scheduled run holds it.
            browser.get(server.address)
            assert np.array_equal(settled(browser)[0], first["a"][0])
            assert browser.one("#contrast-number").get_property("value") == "+0.20"
            set_number(browser, "ev", 0.7)
            browser.click("#tool-white")
            browser.drag(np.add(settled(browser)[1], (150, 100)).tolist())
            browser.click("[aria-label='Select hall/b.png']")
            browser.click("#copy")
            browser.until(lambda: browser.texts("#remake") == ["Remake 2 changed"])
            assert browser.texts(".mark") == ["to remake", "to remake", ""]
            assert dict(adjustments.items()) == {
                "hall/a.png": {"ev": 0.7, "white_balance": "0.50000,0.50000"},
                "hall/b.png": {"ev": 0.7},
            }
            browser.click("#remake")
            browser.until(lambda: "waiting for another run" in browser.one("#job").text)
        browser.until(lambda: "2 processed" in browser.one("#notice").text)
        browser.until(lambda: browser.texts(".mark") == ["edited", "edited", ""])
        assert np.array_equal(settled(browser)[0], read(output / "hall/a.png"))
        assert read(output / "hall/b.png").mean() > first["b"][0].mean() + 5
        assert (output / "hall/c.png").stat().st_mtime_ns == first["c"][1]

        browser.click("#order [value=tmqi]")
        browser.until(lambda: len(browser.texts(".score")) == 4)
        assert browser.texts(".score") == sorted(browser.texts(".score"))
        browser.click("[title='yard/photo.png']")  # It is made by enhance.
        browser.until(lambda: np.array_equal(settled(browser)[0], first["photo"][0]))
        assert browser.errors() == []
