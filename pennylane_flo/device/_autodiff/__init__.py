"""Gives autograd, JAX and Torch the gradients of a function that is written for autograd."""
