"""Where two cores would spend one command's time, drawn from CPU time alone.

    python benchmarks/timeline.py merge bracket/*.jpg -o picture.jpg --overwrite

Each task of a thread pool is run at once and alone, and is then placed on the first core that is
free after it was submitted. So the drawing holds on a busy machine. It leaves out waits for
Python's lock, which imports and the loading of kernels hold throughout.
"""

import builtins
import sys
import time
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from string import ascii_letters

WIDTH = 110
IMPORTS, KERNELS = "imports", "loading kernels"


class Timeline:
    def __init__(self):
        self.cores = [[], []]  # Spans: start, end, label.
        self.now, self.label, self.mark = 0.0, "start-up", 0.0

    def flush(self):
        """Place the CPU time since the last call."""
        spent, self.mark = time.process_time() - self.mark, time.process_time()
        ends = [core[-1][1] if core else 0 for core in self.cores]
        start = max(min(ends), self.now)
        self.now = start + spent
        core = self.cores[ends.index(max(end for end in ends if end <= start))]
        core.append((start, self.now, self.label))

    @contextmanager
    def span(self, label):
        self.flush()
        outer, self.label = self.label, label
        try:
            yield
        finally:
            self.flush()
            self.label = outer

    def spanning(self, label, function):
        def timed(*args, **keywords):
            if self.label == label:
                return function(*args, **keywords)
            with self.span(label):
                return function(*args, **keywords)

        return timed

    def submit(self, pool, function, *args):
        self.flush()
        submitted, future = self.now, Future()
        threads = vars(pool).setdefault("free_at", [0.0] * pool._max_workers)
        self.now = max(self.now, min(threads))
        with self.span(name_of(function)):
            future.set_result(function(*args))
        threads[threads.index(min(threads))] = self.now
        future.result = partial(self.wait, self.now, future.result)
        self.now = submitted
        return future

    def wait(self, finished, result, timeout=None):
        self.flush()
        self.now = max(self.now, finished)
        return result(timeout)

    def draw(self):
        self.flush()
        totals, end = defaultdict(float), max(core[-1][1] for core in self.cores if core)
        for start, stop, label in sorted(span for core in self.cores for span in core):
            totals[label] += stop - start
        letters = dict(
            zip((k for k in totals if totals[k] > end / 200), ascii_letters, strict=False)
        )
        for core in self.cores:
            times = ((column + 0.5) * end / WIDTH for column in range(WIDTH))
            found = (next((label for a, b, label in core if a <= t < b), None) for t in times)
            print("".join(letters.get(label, "+") if label else "." for label in found))
        for label, letter in letters.items():
            print(f"{letter} {totals[label]:5.2f} s  {label}")
        busy = sum(totals.values())
        print(f"{end:.2f} s on two cores, {busy:.2f} s of CPU, {1 - busy / (2 * end):.0%} idle")


def name_of(function):
    while isinstance(function, partial):
        inner = function.args[0] if function.args else None
        if function.func.__name__ == "_copy":  # Of a raster that is being stored.
            return name_of(getattr(inner, "compute", type(inner)))
        function = function.func
    return getattr(function, "__qualname__", type(function).__name__)


def watch(timeline):
    """Time imports, and mark each step and kernel once their modules have been imported."""
    plain, watched = timeline.spanning(IMPORTS, builtins.__import__), set()

    def step(counted, name, *args):
        yield from counted(name, *args)
        timeline.flush()
        timeline.label = f"after {name.rstrip(' 0123456789')}"

    def importing(*args, **keywords):
        module = plain(*args, **keywords)
        if timeline.label != IMPORTS and len(watched) < 2:
            workspace = sys.modules.get("evenlight.tasks.tiles.workspace")
            if hasattr(workspace, "counted") and "steps" not in watched:
                watched.add("steps")
                workspace.counted = partial(step, workspace.counted)
            kernel = getattr(sys.modules.get("numba.core.dispatcher"), "Dispatcher", None)
            if kernel and KERNELS not in watched:
                watched.add(KERNELS)
                kernel.compile = timeline.spanning(KERNELS, kernel.compile)
        return module

    builtins.__import__ = importing
    ThreadPoolExecutor.submit = lambda *args: timeline.submit(*args)


def main():
    watch(timeline := Timeline())
    from evenlight.cli.main import main as evenlight

    code = evenlight([*sys.argv[1:], "--workers", "2"])
    timeline.draw()
    return code


if __name__ == "__main__":
    sys.exit(main())
