"""The largest request of each kind. All are far above real use, and the guide lists them."""

PARTICLES = 10**9
STEPS = 10**6  # Also the dates of a calibration or of a payoff.
PATHS = 10**10
PAYOFFS = 10**5  # In one call of `price`; also the strikes of one `smile`.
POINTS = 10**9  # In one array, or in one table of times by spots.
CENTRES = 10**5
DENSE_CENTRES = 20_000  # Where a fit solves a system of centres by centres.
FILE_BYTES = 2**35  # Unpacked. The most particles and the most steps fit in it.
RESOLUTION = (0.25, 16.0)  # Of a grid. Its time grows as the cube.
