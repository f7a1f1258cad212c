<!-- Two rooms, joined by a door 0.9 m wide. The robot starts at the origin, facing along x.
     The second room has a table to walk under, and stairs along y to a landing. -->
<mujoco model="indoor">
  <default>
    <geom type="box" friction="0.8" rgba="0.9 0.88 0.82 1"/>
    <default class="wood"><geom rgba="0.62 0.42 0.24 1"/></default>
    <default class="step"><geom rgba="0.7 0.72 0.76 1"/></default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1" rgba="1 1 1 1"/>
    <geom name="west" pos="-1.5 1.5 0.6" size="0.05 3 0.6"/>
    <geom name="east" pos="6.2 1.5 1" size="0.05 3 1"/>
    <geom name="south" pos="2.35 -1.5 0.6" size="3.85 0.05 0.6"/>
    <geom name="north" pos="2.35 4.5 1" size="3.85 0.05 1"/>
    <geom name="right of the door" pos="1.5 -0.975 0.6" size="0.05 0.525 0.6"/>
    <geom name="left of the door" pos="1.5 2.475 0.6" size="0.05 2.025 0.6"/>

    <geom name="table" class="wood" pos="3.2 0 0.72" size="0.4 0.65 0.02"/>
    <geom class="wood" pos="2.85 0.6 0.35" size="0.025 0.025 0.35"/>
    <geom class="wood" pos="2.85 -0.6 0.35" size="0.025 0.025 0.35"/>
    <geom class="wood" pos="3.55 0.6 0.35" size="0.025 0.025 0.35"/>
    <geom class="wood" pos="3.55 -0.6 0.35" size="0.025 0.025 0.35"/>

    <geom class="step" pos="5.2 3 -0.35" size="0.95 1.5 0.5"/>
    <geom class="step" pos="5.2 3.15 -0.2" size="0.95 1.35 0.5"/>
    <geom class="step" pos="5.2 3.3 -0.05" size="0.95 1.2 0.5"/>
    <geom name="landing" class="step" pos="5.2 3.45 0.1" size="0.95 1.05 0.5"/>
  </worldbody>
</mujoco>
