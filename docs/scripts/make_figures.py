"""Draw the manual's figures, by running the examples on its pages.

Each example that assigns ``ax`` is saved under the name of the next image on its page.
"""

import doctest
import io
import re
from contextlib import redirect_stdout
from pathlib import Path

DOCS = Path(__file__).parents[1]
IMAGE = re.compile(r"^\.\. image:: (figures/\S+)", re.MULTILINE)


def draw(page):
    text, names = page.read_text(), {}
    if "cm.plots." not in text:
        return
    for example in doctest.DocTestParser().get_examples(text):
        with redirect_stdout(io.StringIO()):
            exec(example.source, names)
        if example.source.startswith("ax = cm.plots."):
            following = "\n".join(text.splitlines()[example.lineno :][:4])
            if image := IMAGE.search(following):
                if names["ax"].get_xlabel() in ("Time", "Time of entry"):
                    names["ax"].set_xlabel("Week of gestation (simulated cohort)")
                names["ax"].figure.savefig(DOCS / image[1], dpi=120)


if __name__ == "__main__":
    for page in sorted(DOCS.glob("*.rst")):
        draw(page)
