"""Pictures, terminal summaries and pages of forecasts and hindcasts."""
