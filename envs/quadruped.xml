<!--
A robot of your own, on Gymnasium's Ant task: run along x, and keep the trunk off the ground.

    python -m esgrad.train env=Ant env_kwargs.xml_file=./envs/quadruped.xml \
        env_kwargs.healthy_z_range=[0.25,0.8] env_kwargs.ctrl_cost_weight=0.05
-->
<mujoco model="quadruped">
  <option timestep="0.005"/>

  <default>
    <!-- contype 1 and conaffinity 0: the parts meet the floor, and not each other. -->
    <geom type="capsule" size="0.03" contype="1" conaffinity="0" rgba="0.3 0.5 0.8 1"/>
    <joint axis="0 1 0" damping="1" armature="0.05" stiffness="20"/>
    <motor gear="25" ctrlrange="-1 1"/>
    <default class="thigh">
      <geom fromto="0 0 0 -0.08 0 -0.2"/>
      <joint range="-50 50"/>
    </default>
    <default class="shin">
      <geom fromto="0 0 0 0.08 0 -0.2" size="0.025"/>
      <joint range="-80 30"/>
    </default>
  </default>

  <worldbody>
    <light pos="0 0 3" directional="true"/>
    <geom name="floor" type="plane" size="200 20 1" conaffinity="1" rgba="0.8 0.8 0.8 1"/>
    <body name="trunk" pos="0 0 0.55">
      <camera name="track" mode="trackcom" pos="0 -2.5 0.4" xyaxes="1 0 0 0 0 1"/>
      <freejoint/>
      <geom fromto="-0.22 0 0 0.22 0 0" size="0.08" density="600"/>
      <body name="front_left" pos="0.25 0.14 0" childclass="thigh">
        <joint name="front_left_hip"/>
        <geom/>
        <body pos="-0.08 0 -0.2" childclass="shin">
          <joint name="front_left_knee"/>
          <geom/>
        </body>
      </body>
      <body name="front_right" pos="0.25 -0.14 0" childclass="thigh">
        <joint name="front_right_hip"/>
        <geom/>
        <body pos="-0.08 0 -0.2" childclass="shin">
          <joint name="front_right_knee"/>
          <geom/>
        </body>
      </body>
      <body name="hind_left" pos="-0.25 0.14 0" childclass="thigh">
        <joint name="hind_left_hip"/>
        <geom/>
        <body pos="-0.08 0 -0.2" childclass="shin">
          <joint name="hind_left_knee"/>
          <geom/>
        </body>
      </body>
      <body name="hind_right" pos="-0.25 -0.14 0" childclass="thigh">
        <joint name="hind_right_hip"/>
        <geom/>
        <body pos="-0.08 0 -0.2" childclass="shin">
          <joint name="hind_right_knee"/>
          <geom/>
        </body>
      </body>
    </body>
  </worldbody>

  <actuator>
    <motor joint="front_left_hip"/>
    <motor joint="front_left_knee"/>
    <motor joint="front_right_hip"/>
    <motor joint="front_right_knee"/>
    <motor joint="hind_left_hip"/>
    <motor joint="hind_left_knee"/>
    <motor joint="hind_right_hip"/>
    <motor joint="hind_right_knee"/>
  </actuator>
</mujoco>
