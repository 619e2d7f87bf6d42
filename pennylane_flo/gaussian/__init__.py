"""The numerical engine: Gaussian states as covariance matrices. All of it is private."""
