"""The capture-recapture model of Spendelow et al. (2002)."""
