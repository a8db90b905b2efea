"""All that touches the machinery of Numba or LLVM. It knows nothing of radio."""
