import random

import pytest
import urdfs
from urdfs import change, joint, link, plain, remove, text

from msddp_mpc.errors import InputError
from msddp_mpc.robot import load_robot, robot_from_urdf
from msddp_mpc.sim.plants.plant import Plant

PLAIN = text(plain())


def without_any_sign_of_a_foot():
    urdf = remove(remove(plain(), "link[@name='b_toe']"), "joint[@name='b4']")
    return remove(urdf, "link[@name='b_shank']/*")


BAD = {
    "empty": (" \n", "empty"),
    "cut short": (PLAIN[:900], "cut short.*line 1"),
    "sdf": ("<sdf><model/></sdf>", "<sdf>"),
    "no links": ("<robot/>", "0 links"),
    "xacro macro": (PLAIN.replace("<link", "<xacro:leg/><link", 1), "xacro cannot"),
    "xacro value": (PLAIN.replace('"5.0"', '"${mass}"'), "xacro cannot.*mass"),
    "entities": ('<!DOCTYPE r [<!ENTITY a "aa">]><robot>&a;</robot>', "entities"),
    "deep": ("<robot>" + "<a>" * 10_000, "nested 50"),
    "wide": ("<robot>" + "<a/>" * 200_000 + "</robot>", "200000 elements"),
    "many links": ("<robot>" + "".join(link(n) for n in range(1001)) + "</robot>", "1 to 1000"),
    "misspelt tag": (PLAIN.replace("<limit", "<limt", 1), "joint 'a1'.*did you mean 'limit'"),
    "misspelt key": (PLAIN.replace("effort", "efort", 1), "joint 'a1'.*did you mean 'effort'"),
    "misspelt type": (PLAIN.replace("revolute", "revolut", 1), "'a1'.*did you mean 'revolute'"),
    "misspelt link": (change(plain(), "joint[@name='a2']/parent", link="a_hp"), "'a2'.*'a_hip'"),
    "two limits": (PLAIN.replace("<limit", '<limit effort="3"/><limit', 1), "'a1'.*twice"),
    "two links": (plain(link("body")), "two links named 'body'"),
    "two roots": (plain(link("stray")), "'stray'"),
    "two parents": (plain(joint("j", "body", "a_toe")), "'a_toe'.*'a4' and 'j'"),
    "loop": (plain(joint("j", "a_toe", "body")), "closed loop"),
    "comma": (PLAIN.replace('"5.0"', '"5,0"'), "link 'body'.*5,0"),
    "nan": (change(plain(), "joint[@name='c2']/origin", xyz="0 nan 0"), "joint 'c2'"),
    "negative mass": (PLAIN.replace('"5.0"', '"-5"'), "link 'body'.*from 0"),
    "no mass": (remove(plain(), "link/inertial"), "'body', has no mass"),
    "no radius": (PLAIN.replace(' radius="0.02"', "", 1), "'a_toe'.*<sphere> has no radius"),
    "zero axis": (change(plain(), "joint[@name='c2']/axis", xyz="0 0 0"), "'c2'.*zero"),
    "swapped limits": (change(plain(), "joint[@name='c2']/limit", lower="3"), "'c2'.*lower"),
    "straight knee": (change(plain(), "joint[@name='c3']/limit", lower="0", upper="0.1"), "c3"),
    "planar leg": (change(plain(), "joint[@name='c1']/axis", xyz="0 1 0"), "c1.*every direction"),
    "weak knee": (change(plain(), "joint[@name='c3']/limit", effort="1"), "'c3' needs 3.5"),
    "prismatic": (change(plain(), "joint[@name='c3']", type="prismatic"), "'c3' is prismatic"),
    "mimic": (PLAIN.replace("<limit", '<mimic joint="b1"/><limit', 1), "'a1' mimics"),
    "two joints": (change(plain(), "joint[@name='c1']", type="fixed"), "2 moving: c2, c3"),
    "degrees": (change(plain(), "joint[@name='c1']/limit", lower="-45"), "'c1'.*degrees"),
    "six legs": (plain(urdfs.leg("e", 0, 1) + urdfs.leg("f", 0, -1)), "6 such legs"),
    "one corner": (change(plain(), "joint[@name='a1']/origin", xyz="0.2 0.1 0"), "'a1' and 'c1'"),
    "millimetres": (PLAIN.replace("0 0 -0.2", "0 0 -200"), "'b2'.*metres"),
    "tiny": (PLAIN.replace("0 0 -0.2", "0 0 -0.01"), "'b2'.*0.02 m long"),
    "no foot": (without_any_sign_of_a_foot(), "foot of link 'b_shank'"),
}


@pytest.mark.parametrize(("urdf", "message"), BAD.values(), ids=BAD)
def test_what_cannot_work_is_refused_by_name(urdf, message, tmp_path, capfd):
    path = tmp_path / "dog.urdf"
    path.write_text(urdf if isinstance(urdf, str) else text(urdf))
    with pytest.raises(InputError, match=f"(?s)dog.urdf: .*{message}"):
        load_robot(path)
    assert capfd.readouterr() == ("", "")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'mini_cheetah'"):
        load_robot("minicheetah")


def test_a_public_robot_with_two_joints_a_leg_is_refused():
    with pytest.raises(InputError, match="FL_HFE, FL_KFE"):
        load_robot(urdfs.public("solo_description/robots/solo.urdf"))


def damage(urdf, seed):
    choose = random.Random(seed).choice
    for _ in range(choose([1, 1, 2, 4])):
        parent = choose([element for element in urdf.iter() if len(element)])
        child = choose(list(parent))
        if child.attrib and choose([True, True, False]):
            words = ["", "0", "1e-30", "1e6", "-1", "0 0 0", "0 0 1", "9 9 9", "1e6 0 0", "body"]
            child.set(choose(list(child.attrib)), choose(words))
        else:
            parent.remove(child)
    return text(urdf)


@pytest.mark.filterwarnings("error")
def test_a_damaged_urdf_gives_a_plant_or_an_input_error():
    refused = 0
    for seed in range(100):
        try:
            Plant(robot_from_urdf(damage(plain(), seed)))
        except InputError:
            refused += 1
    assert 20 < refused < 95
