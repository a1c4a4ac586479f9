# Compose mounts this in the place of targets.yml.
- targets: ["densecast:8750"]
