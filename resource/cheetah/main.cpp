// A controller for Cheetah-Software that hands the robot to msddp_mpc's cheetah_driver.
// --lcm-url=URL names the network. Without it, nothing leaves this computer.

#include <RobotController.h>
#include <main_helper.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <lcm/lcm-cpp.hpp>
#include <random>
#include <stdexcept>
#include <thread>

#include "msddp_state_t.hpp"
#include "pass_through.h"

namespace {

// On hardware, the knees' angles and torques are scaled for their belts, but their gains are not.
constexpr float kKneeBelt = 0.6429f;

int64_t new_session() {
  std::random_device random;
  return int64_t(random() >> 1) << 32 | random();
}

class MsddpController : public RobotController {
 public:
  MsddpController(bool on_hardware, const char* url)
      : on_hardware_(on_hardware), lcm_(url), core_(state_.session) {
    if (!lcm_.good()) throw std::runtime_error(std::string("LCM cannot open ") + url);
    lcm_.subscribe("MSDDP_COMMAND", &MsddpController::on_command, this);
  }

  void initializeController() override {}
  void updateVisualization() override {}
  ControlParameters* getUserControlParameters() override { return nullptr; }

  // The radio has the motors. Time goes on, so that the driver sees a gap and goes passive.
  void Estop() override {
    advance();
    core_.forget();
  }

  void runController() override {
    if (!on_hardware_) keep_pace();
    advance();
    for (int taken = 0; taken < 32 && lcm_.handleTimeout(0) > 0; taken++) {
    }
    apply(core_.command(state_.time_us));
    publish();
  }

 private:
  void advance() { state_.time_us += std::llround(_controlParameters->controller_dt * 1e6); }

  // The simulator runs a frame's ticks in a burst, which would leave no time for their answers.
  void keep_pace() {
    const std::chrono::duration<double> tick(0.95 * _controlParameters->controller_dt);
    std::this_thread::sleep_until(ticked_at_ + tick);
    ticked_at_ = std::chrono::steady_clock::now();
  }

  void on_command(const lcm::ReceiveBuffer*, const std::string&, const msddp_command_t* command) {
    core_.take(*command, state_.time_us);
  }

  void apply(const msddp_command_t& command) {
    for (int j = 0; j < 12; j++) {
      auto& leg = _legController->commands[j / 3];
      const int k = j % 3;
      const float gain = k == 2 && on_hardware_ ? kKneeBelt * kKneeBelt : 1;
      leg.tauFeedForward[k] = command.feedforward[j];
      leg.qDes[k] = command.positions[j];
      leg.qdDes[k] = command.velocities[j];
      leg.kpJoint(k, k) = gain * command.stiffness[j];
      leg.kdJoint(k, k) = gain * command.damping[j];
    }
  }

  void publish() {
    const auto& wxyz = _stateEstimate->orientation;
    for (int i = 0; i < 4; i++) state_.quaternion_xyzw[i] = wxyz[(i + 1) % 4];
    for (int i = 0; i < 3; i++) {
      state_.angular_velocity[i] = _stateEstimate->omegaBody[i];
      state_.acceleration[i] = _stateEstimate->aBody[i];
    }
    for (int j = 0; j < 12; j++) {
      state_.positions[j] = _legController->datas[j / 3].q[j % 3];
      state_.velocities[j] = _legController->datas[j / 3].qd[j % 3];
    }
    lcm_.publish("MSDDP_STATE", &state_);
  }

  static msddp_state_t first_state() {
    msddp_state_t state{};
    state.session = new_session();
    return state;
  }

  bool on_hardware_;
  std::chrono::steady_clock::time_point ticked_at_;
  lcm::LCM lcm_;
  msddp_state_t state_ = first_state();
  PassThrough core_;
};

}  // namespace

int main(int argc, char** argv) {
  const char* url = take_lcm_url(argc, argv);
  std::printf("[msddp_mpc] LCM: %s\n", url);
  const bool on_hardware = argc > 2 && argv[2][0] == 'r';
  return main_helper(argc, argv, new MsddpController(on_hardware, url));
}
