"""Read the orbit from which a fit starts. Unlike the input of a run, it needs no covariance."""

import os
from pathlib import Path

from lovflow.formats.reading import only_orbit
from lovflow.formats.solutions import NoCovarianceError
from lovflow.formats.text import label, located, read_text
from lovflow.orbits.solution import Orbit


def read_start(path: str | os.PathLike[str]) -> Orbit:
    """Return the one orbit of a file in any format, with its size and its non-gravitational parameters.

    If the file has no covariance, the result has the identity matrix in its place, which a fit never reads.
    """
    path = Path(path)
    with located(label(path)):
        try:
            return only_orbit(read_text(path), path)
        except NoCovarianceError as error:
            if error.start is None:
                raise
            return error.start
