"""Turn each column in turn, and keep what helps: python own_search.py lab.toml"""

import sys

import numpy as np

import risctl

with risctl.Lab(sys.argv[1]) as lab:
    codes = np.zeros((16, 16), int)
    off = best = lab.measure(codes=codes).power_db[0]
    for column in range(16):
        trial = codes ^ (np.arange(16) == column)
        if (power := lab.measure(codes=trial).power_db[0]) > best:
            codes, best = trial, power
    lab.set(codes=codes)
    print(f"{best - off:.1f} dB over all off")
