"""What kernels cannot say in Python, as LLVM instructions. Only a run that compiles imports this, and with it Numba."""
