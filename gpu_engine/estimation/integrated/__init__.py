"""The integrated population model of Seward et al. (2019). It needs the extra `ipm`."""
