"""One module per question: from inputs and settings to an outcome."""
