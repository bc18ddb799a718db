"""Whether a merger stands out of the noise without templates (sections III and IV)."""
