"""A covariance from few mocks: a fitted model, then cross-validated shrinkage to it. docs/fitted.md has the method."""
