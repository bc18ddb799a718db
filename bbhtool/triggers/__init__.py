"""A search with no time given: from strain to coincident triggers and their false-alarm rates.

`conditioning` whitens a block of strain, `filtering` correlates it with the `bank`, `transients`
fits what could be glitches, and `ranking` scores each detector's triggers as wave against noise
or glitch. `coincidence` joins the detectors, as they are and slid in time, and `significance`
turns the slides of many blocks into rates.
"""
