# The nodes on ROS 2 Jazzy with Cyclone DDS, for a computer that has neither, such as a Go2's.
# docs/unitree.md says how to build and run it.
FROM ros:jazzy-ros-base

RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        g++ python3-dev python3-venv ros-jazzy-rmw-cyclonedds-cpp \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /workspace
COPY . src/msddp_mpc
SHELL ["/bin/bash", "-c"]

# pip supplies only the libraries. The NumPy must be the one that ROS was built for.
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "numpy<2" "pin<3" ./src/msddp_mpc \
    && /opt/venv/bin/pip uninstall --yes msddp_mpc \
    && rm -rf src/msddp_mpc/build \
    && source /opt/ros/jazzy/setup.bash \
    && /opt/venv/bin/python -m colcon build --cmake-args -DBUILD_TESTING=OFF

ENV RMW_IMPLEMENTATION=rmw_cyclonedds_cpp \
    CYCLONEDDS_URI=file:///workspace/src/msddp_mpc/config/cyclonedds_go2.xml \
    ROBOT_INTERFACE=eth0 \
    MSDDP_MPC_CACHE=/cache/msddp_mpc

ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["msddp-mpc", "--help"]
