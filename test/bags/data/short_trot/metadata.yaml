rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    msddp_mpc_format: '3'
  duration:
    nanoseconds: 498000000
  files:
  - duration:
      nanoseconds: 498000000
    message_count: 1301
    path: short_trot.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 1301
  relative_file_paths:
  - short_trot.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 11
    topic_metadata:
      name: /cmd_vel
      offered_qos_profiles: []
      serialization_format: cdr
      type: geometry_msgs/msg/Twist
      type_description_hash: 
        RIHS01_9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a
  - message_count: 250
    topic_metadata:
      name: /ground_truth/odom
      offered_qos_profiles: []
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 250
    topic_metadata:
      name: /imu/data
      offered_qos_profiles: []
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 250
    topic_metadata:
      name: /joint_states
      offered_qos_profiles: []
      serialization_format: cdr
      type: sensor_msgs/msg/JointState
      type_description_hash: 
        RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e
  - message_count: 250
    topic_metadata:
      name: /odom
      offered_qos_profiles: []
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 250
    topic_metadata:
      name: /joint_command
      offered_qos_profiles: []
      serialization_format: cdr
      type: msddp_mpc/msg/JointCommand
      type_description_hash: 
        RIHS01_b5d62017b754ce73509ddf168936c323b25c2ac2057699fe96cbf08251eb9ce4
  - message_count: 25
    topic_metadata:
      name: /policy
      offered_qos_profiles: []
      serialization_format: cdr
      type: msddp_mpc/msg/Policy
      type_description_hash: 
        RIHS01_a6b7ffa25d2d74e49e3bf1e542123ad1776a9924fe9bc8a437cbd19a6eb1e9fb
  - message_count: 15
    topic_metadata:
      name: /journal
      offered_qos_profiles: []
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  version: 9
