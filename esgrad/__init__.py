"""Evolution strategies and policy gradients with interchangeable gradient estimators."""
