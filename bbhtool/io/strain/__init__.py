"""Strain files in and out. One module per format; `read` puts them together."""

from bbhtool.io.strain.read import StrainSet, read_strain
from bbhtool.io.strain.write import write_strain

__all__ = ["StrainSet", "read_strain", "write_strain"]
