"""The models: their parameters, their measures, and how a census becomes their inputs."""
