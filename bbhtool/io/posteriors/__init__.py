"""Posterior samples as PESummary, bilby, PyCBC and the GWTC releases store them."""

from bbhtool.io.posteriors.read import SampleFile, read_samples

__all__ = ["SampleFile", "read_samples"]
