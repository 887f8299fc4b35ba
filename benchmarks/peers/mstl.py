"""statsforecast's MSTL, refitted each day on eight weeks. Prints its CPU seconds a series-day."""

import sys
import time

import numpy as np
from statsforecast.models import MSTL

WINDOW = 8 * 168

series, model = np.load(sys.argv[1]), MSTL(season_length=[24, 168])
model.forecast(series[0, :WINDOW], h=24)  # whatever is compiled on first use is not counted
windows = [
    values[end - WINDOW : end] for end in range(WINDOW + 24, series.shape[1] + 1, 24) for values in series
]
began = time.process_time()
for window in windows:
    model.forecast(window, h=24)
print((time.process_time() - began) / len(windows))
