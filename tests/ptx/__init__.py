"""An interpreter for the PTX that NVRTC emits, so that the GPU's own code runs with no GPU."""
