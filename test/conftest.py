"""Settings for every test."""

import os
from pathlib import Path

import pytest

# Tests never talk to another computer, and the nodes' matrices are too small for BLAS threads.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for name in ("ROS_DOMAIN_ID", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


# Tests in these folders and files run long simulations or ROS nodes. All others are `quick`.
SLOW = (
    *(
        "ros/",
        "studies/",
        "tasks/",
        "cli/test_task_commands",
        "cli/test_run_command",
        "solver/test_portability",
        "test_examples",
    ),
    *("sim/test_video", "sim/test_loop", "quadruped/test_whole_body", "quadruped/test_terrain"),
    *("quadruped/test_locomotion", "quadruped/test_foreign", "quadruped/test_other_robots"),
    *("quadruped/test_user_terms", "quadruped/test_memory", "quadruped/test_pose_and_recovery"),
    *("quadruped/test_incidents", "quadruped/test_disturbances", "quadruped/test_range_sensors"),
)


# These take too long for every run. test/checks/check_long_tests.sh runs them.
LONG = (
    "under_address_and_undefined_behaviour_sanitizers",
    "baseline_and_avx2_builds[-march=x86-64]",
    "passes_the_pole_in_both_its_places[whole_body]",
    "when_the_link_is_cut_and_when_the_process_hangs_or_dies",
    "test_separate_processes_each_have_their_answer",
    "test_sport_mode_is_not_released_until_the_robot_is_seen_to_lie",
    "trots_and_sinks_when_its_controller_dies",
    "every_state_of_its_controller_is_noticed",
    "test_the_example_drives_through_the_indoor_scene",
    *("from_its_urdf_alone[anymal_c]", "from_its_urdf_alone[solo12]"),
    "the_bridge_damps_without_low_level[apart]",
    "test_joints_are_matched_by_name_and_their_loss",
    "test_nodes_may_start_in_any_order",
    "test_without_its_imu_the_robot_stops_by_stepping_and_goes_on",
    "test_an_accelerometer_without_gravity_stops_the_robot",
    "test_two_robots_in_two_namespaces",
    "test_another_process_can_take_over_from_a_node",
    "test_the_long_experiments_fill_their_tables",
    "test_new_objects_take_over_at_any_tick[changes1]",
    "holds_for_twenty_seconds_and_changes_back",
    "until_it_is_switched_off[0.5-1.0-whole_body]",
    "test_a_pole_is_moved_by_a_parameter_and_its_bag_replays",
    "after_a_pause_and_after_a_reset[apart]",
    "with_a_landing_are_passed_and_their_height_is_known[-0.17]",
    "test_a_recorder_that_joins_late_and_is_killed",
    "test_the_tutorials_task_is_retuned_while_it_runs",
    "test_a_managed_node_is_silent_until_activated",
    "test_nodes_take_their_own_parameters_from_the_config_file",
    "test_a_late_and_slow_odom_is_walked_on_and_named",
    "test_one_key_press_lasts_when_commands_do_not_time_out",
    "test_a_mismatch_of_qos_or_type_is_named",
    "test_the_nodes_run_is_filmed_in_its_scene",
    "test_the_nodes_can_run_another_plant",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.name for part in LONG):
            item.add_marker(pytest.mark.long)
        if not item.path.relative_to(Path(__file__).parent).as_posix().startswith(SLOW):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session")
def cheetah():
    from msddp_mpc.robot import load_robot

    return load_robot()


@pytest.fixture
def domain(tmp_path):
    from harness import Domain

    with Domain(tmp_path) as domain:
        yield domain
