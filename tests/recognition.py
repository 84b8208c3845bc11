"""Run the rules on a bare matrix, without a test."""

import numpy as np

from ulvpy._counts import Evidence, Reader, recognise_values
from ulvpy._matrix import open_matrix
from ulvpy._utils.threads import Threads


def evidence(x, used=None, totals=None, **call):
    samples = np.zeros(x.shape[0], np.int32) if used is None else np.where(used, 0, -1)
    return Evidence(Reader(open_matrix(x), samples, Threads(), recorded_totals=totals), **call)


def recognised(x, **call):
    return recognise_values(evidence(x, **call))


def read_back(x):
    seen = evidence(x)
    encoding = recognise_values(seen)
    assert not encoding.why_not
    return seen.reader.read(encoding)
