"""Limits on the input, well above real use, which turn a slip of the finger into a message."""

SITES = 40
TWICE_THE_SPIN = 7
BITS = 62  # the sum of 2S over all sites
SHELLS = 20_000
FREQUENCIES = 100_000
SAMPLES = 100_000
BASE_TEMPERATURES = 64
EXACT_STATES = 20_000
LEVELS = 1_000
TEMPERATURES = 10_000
SWEEP_VALUES = 2_000
MOMENTA = 2_000
CORRELATIONS = 1_500  # independent ones of a zone; 12 sites without any symmetry have 1296
FORM_FACTOR_Q = 30.0  # 1/Å, for momenta that are chosen after a run
LIST_ENTRIES = 1_000  # bonds, terms, responses, observables
PARAMETERS = 1_000
CONTOUR_POINTS = 65_536
INPUT_BYTES = 1 << 20
SHELL_RECORDS = 20_000_000  # base temperatures times samples times shells
RESULT_BYTES = 1 << 40
LARGEST = 1e30  # of any number. No temperature or width is below its inverse, and any other such number is zero
COMPUTED = 1e-6  # the relative rounding that a computed tensor may have, be it in single precision
