import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.sim.graphics.task_viewer import TaskViewer
from msddp_mpc.sim.graphics.video import Video
from msddp_mpc.sim.graphics.viewer import Keyboard, Viewer
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.tasks.plants import make_plant
from msddp_mpc.sim.tasks.scenario import TaskScenario
from msddp_mpc.tasks import quadrotor


def film_a_collapse(robot, path, ticks):
    plant = Plant(robot)
    try:
        video = Video(plant, path, width=160)
    except SetupError as error:
        pytest.skip(str(error))
    with video:
        for _ in range(ticks):
            plant.step(np.zeros(12))
            video.update()


def test_a_gif_shows_the_robot_sink_in_real_time(cheetah, tmp_path):
    film_a_collapse(cheetah, tmp_path / "run.gif", 160)
    rows = []
    with Image.open(tmp_path / "run.gif") as gif:
        assert (gif.size, gif.n_frames, gif.info["duration"]) == ((160, 90), 9, 40)
        for frame in (0, 8):
            gif.seek(frame)
            rows.append(np.nonzero(np.asarray(gif.convert("L")) < 45)[0].mean())  # the motors
    assert rows[1] > rows[0] + 5


def test_the_nodes_run_is_filmed_in_its_scene(cheetah, tmp_path):
    film_a_collapse(cheetah, tmp_path / "probe.gif", 1)  # or skip
    (tmp_path / "s.yaml").write_text("duration: 0.2")
    words = ["run", tmp_path / "s.yaml", "--scene", "indoor", "--video", tmp_path / "a.gif"]
    subprocess.run([sys.executable, "-m", "msddp_mpc.cli", *words], check=True, timeout=600)
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 6 and len(film.convert("RGB").getcolors()) > 10


def test_an_mp4_holds_every_frame(cheetah, tmp_path):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    film_a_collapse(cheetah, tmp_path / "-a: b.MP4", 50)
    assert ffmpeg.count_frames_and_secs(str(tmp_path / "-a: b.MP4"))[0] == 6


@pytest.mark.parametrize(
    ("name", "message"),
    [("old.gif", "exists already"), ("run.avi", ".gif or .mp4"), ("no/run.gif", "No such")],
)
def test_a_bad_name_is_refused_and_nothing_is_overwritten(name, message, cheetah, tmp_path):
    (tmp_path / "old.gif").write_text("mine")
    with pytest.raises(InputError, match=message):
        Video(Plant(cheetah), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_without_opengl_or_a_display_the_messages_say_what_to_do(cheetah, tmp_path, monkeypatch):
    monkeypatch.setenv("MUJOCO_GL", "glfw")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(SetupError, match="libosmesa6"):
        Video(Plant(cheetah), tmp_path / "run.gif")
    assert not (tmp_path / "run.gif").exists()
    with pytest.raises(SetupError, match="needs a display"):
        Viewer(Plant(cheetah))


def test_keys_add_up_within_limits_and_space_stops():
    keyboard = Keyboard(["stand", "trot"])
    commands = [keyboard.press(key) for key in "w" * 50 + "sea"]
    assert commands[-1] == {"vx": 3.9, "vy": -0.1, "yaw_rate": 0.2}
    assert keyboard.press(" ") == {"vx": 0, "vy": 0, "yaw_rate": 0}
    assert keyboard.press("3") is None


def test_keys_pose_the_trunk_and_ask_to_recover():
    keyboard = Keyboard([])
    commands = [keyboard.press(key) for key in "t" * 20 + "fvkk"]
    assert commands[-1] == {"roll": -0.05, "pitch": 0.5, "yaw": 0.05, "height": -0.02}
    assert not any(keyboard.press("0").values())
    assert keyboard.press("r") == {"recover": True}


@pytest.fixture
def display(monkeypatch):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb and xdotool are not installed")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "960x540x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        monkeypatch.setenv("DISPLAY", ":" + server.stdout.readline().strip())
        yield os.environ["DISPLAY"]
        server.terminate()


def test_keys_in_a_real_window_drive_change_gait_jump_and_quit(display, cheetah):
    deadline, commands = time.monotonic() + 120, []
    with Viewer(Plant(cheetah), ["stand", "trot"]) as viewer:
        subprocess.run(["xdotool", "key", "w", "Up", "2", "j", "space"], check=True)
        while len(commands) < 5:
            assert viewer.update() and time.monotonic() < deadline
            commands += viewer.commands()
            time.sleep(0.01)
        subprocess.run(["xdotool", "key", "Escape"], check=True)
        while viewer.update():
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert [command.get("vx") for command in commands] == [0.1, 0.2, None, None, 0]
    assert commands[2:4] == [{"gait": "trot"}, {"jump": 0.3}]


def test_keys_move_a_tasks_target_in_its_window(display):
    task, moves, deadline = quadrotor(), [], time.monotonic() + 120
    plant, plan = make_plant(task, TaskScenario(), 0), np.linspace(0, [1, 1, 1], 41)
    with TaskViewer(task, plant, lambda: plan, moves.append) as viewer:
        assert viewer.update(task._config.terms)
        subprocess.run(["xdotool", "key", "d", "q", "q"], check=True)
        while len(moves) < 3:
            assert viewer.update(task._config.terms) and time.monotonic() < deadline
            time.sleep(0.01)
    assert moves[-1] == pytest.approx([0.1, 0, 0.2])
