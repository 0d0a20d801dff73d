"""The ROS 2 nodes: thin shells around the solver. Only this folder imports rclpy."""

import os

# Read when numpy is first imported. Our matrices are so small that BLAS threads only burn CPU.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
