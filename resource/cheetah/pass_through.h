// Decides what a Mini Cheetah's motors do: the last sound command while it is fresh, or damping.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "msddp_command_t.hpp"

// The URL of `--lcm-url=URL`, else of MSDDP_LCM_URL, else one that stays on this computer.
// An argument survives sudo, which drops variables. It is removed, since MIT's code would refuse it.
inline const char* take_lcm_url(int& argc, char** argv) {
  static const char kOption[] = "--lcm-url=";
  const size_t length = sizeof(kOption) - 1;
  const char* url = std::getenv("MSDDP_LCM_URL");
  int kept = 1;
  for (int i = 1; i < argc; i++) {
    if (std::strncmp(argv[i], kOption, length) == 0) {
      url = argv[i] + length;
    } else {
      argv[kept++] = argv[i];
    }
  }
  argc = kept;
  return url ? url : "udpm://239.255.76.67:7667?ttl=0";
}

class PassThrough {
 public:
  static constexpr int64_t kTimeoutUs = 50000;  // from the state that a command answers
  static constexpr float kDamping = 1.0f;       // N m s/rad

  explicit PassThrough(int64_t session) : session_(session) {
    damping_.time_us = -1;
    for (float& gain : damping_.damping) gain = kDamping;
    forget();
  }

  // A command for another robot, or for a simulator on the same network, has another session.
  void take(const msddp_command_t& command, int64_t now_us) {
    const bool in_order = command.time_us >= last_.time_us && command.time_us <= now_us;
    if (command.session == session_ && in_order && is_sound(command)) last_ = command;
  }

  const msddp_command_t& command(int64_t now_us) const {
    return now_us - last_.time_us <= kTimeoutUs ? last_ : damping_;
  }

  void forget() { last_ = damping_; }

 private:
  static bool within(float value, float low, float high) { return low <= value && value <= high; }

  // Ranges around all that the driver can send. NaN is in none of them.
  static bool is_sound(const msddp_command_t& c) {
    for (int j = 0; j < 12; j++) {
      const float torque = j % 3 == 2 ? 28.01f : 18.01f;
      if (!(within(c.feedforward[j], -torque, torque) && within(c.positions[j], -12.5f, 12.5f) &&
            within(c.velocities[j], -65, 65) && within(c.stiffness[j], 0, 600) &&
            within(c.damping[j], 0, 15))) {
        return false;
      }
    }
    return true;
  }

  int64_t session_;
  msddp_command_t damping_{}, last_{};
};
