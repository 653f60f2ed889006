"""Config, channel model, solvers, CSI sources and the control loop."""
