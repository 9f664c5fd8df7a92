"""The optional camera: movement from optical flow, in a process of its own."""
