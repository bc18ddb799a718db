"""Does a published model explain the data? The overlap and residual tests of section VII."""
