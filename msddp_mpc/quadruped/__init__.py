"""The quadruped's controller: estimator, MPC and low-level law. It imports no ROS."""
