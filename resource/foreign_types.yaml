# The wire forms of other projects' messages, for computers that do not have their packages.
# They are from unitreerobotics/unitree_ros2, ros-controls' control_msgs and ros2_control, and
# ros2/geometry2.
unitree_go:
  LowCmd: ["uint8[2] head", uint8 level_flag, uint8 frame_reserve, "uint32[2] sn",
    "uint32[2] version", uint16 bandwidth, "MotorCmd[20] motor_cmd", BmsCmd bms_cmd,
    "uint8[40] wireless_remote", "uint8[12] led", "uint8[2] fan", uint8 gpio, uint32 reserve,
    uint32 crc]
  MotorCmd: [uint8 mode, float32 q, float32 dq, float32 tau, float32 kp, float32 kd,
    "uint32[3] reserve"]
  BmsCmd: [uint8 off, "uint8[3] reserve"]
  LowState: ["uint8[2] head", uint8 level_flag, uint8 frame_reserve, "uint32[2] sn",
    "uint32[2] version", uint16 bandwidth, IMUState imu_state, "MotorState[20] motor_state",
    BmsState bms_state, "int16[4] foot_force", "int16[4] foot_force_est", uint32 tick,
    "uint8[40] wireless_remote", uint8 bit_flag, float32 adc_reel, int8 temperature_ntc1,
    int8 temperature_ntc2, float32 power_v, float32 power_a, "uint16[4] fan_frequency",
    uint32 reserve, uint32 crc]
  IMUState: ["float32[4] quaternion", "float32[3] gyroscope", "float32[3] accelerometer",
    "float32[3] rpy", int8 temperature]
  MotorState: [uint8 mode, float32 q, float32 dq, float32 ddq, float32 tau_est, float32 q_raw,
    float32 dq_raw, float32 ddq_raw, int8 temperature, uint32 lost, "uint32[2] reserve"]
  BmsState: [uint8 version_high, uint8 version_low, uint8 status, uint8 soc, int32 current,
    uint16 cycle, "int8[2] bq_ntc", "int8[2] mcu_ntc", "uint16[15] cell_vol"]

unitree_api:
  Request: [RequestHeader header, string parameter, "uint8[] binary"]
  RequestHeader: [RequestIdentity identity, RequestLease lease, RequestPolicy policy]
  RequestIdentity: [int64 id, int64 api_id]
  RequestLease: [int64 id]
  RequestPolicy: [int32 priority, bool noreply]
  Response: [ResponseHeader header, string data, "int8[] binary"]
  ResponseHeader: [RequestIdentity identity, ResponseStatus status]
  ResponseStatus: [int32 code]

control_msgs:
  DynamicInterfaceGroupValues: [std_msgs/Header header, "string[] interface_groups",
    "InterfaceValue[] interface_values"]
  InterfaceValue: ["string[] interface_names", "float64[] values"]

controller_manager_msgs:
  ControllerManagerActivity: [std_msgs/Header header, "NamedLifecycleState[] controllers",
    "NamedLifecycleState[] hardware_components"]
  NamedLifecycleState: [string name, lifecycle_msgs/State state]

tf2_msgs:
  TFMessage: ["geometry_msgs/TransformStamped[] transforms"]
