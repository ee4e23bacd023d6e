"""Pictures, terminal summaries and pages."""
