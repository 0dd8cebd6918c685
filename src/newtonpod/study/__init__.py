"""The workflow's jobs, their locks, resources and reruns."""
