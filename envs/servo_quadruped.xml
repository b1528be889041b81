<!-- A 12 kg quadruped with three servos in each leg. It is the default robot of joystick.py. -->
<mujoco model="servo quadruped">
  <compiler angle="radian"/>
  <option timestep="0.004"/>
  <statistic extent="0.8"/>

  <default>
    <!-- Only the feet collide, and only with the floor. -->
    <geom type="capsule" contype="0" conaffinity="0" rgba="0.3 0.5 0.8 1"/>
    <joint axis="0 1 0" damping="0.6" armature="0.01" frictionloss="0.2"/>
    <position kp="40" forcerange="-25 25" inheritrange="1"/>
    <default class="roll"><joint axis="1 0 0" range="-0.7 0.7"/></default>
    <default class="pitch"><joint range="-0.5 2.2"/></default>
    <default class="knee"><joint range="-2.6 -0.6"/></default>
    <default class="hip"><geom size="0.04" mass="0.6" rgba="0.2 0.2 0.25 1"/></default>
    <default class="thigh"><geom fromto="0 0 0 0 0 -0.2" size="0.022" mass="0.8"/></default>
    <default class="shin"><geom fromto="0 0 0 0 0 -0.2" size="0.013" mass="0.15"/></default>
    <default class="foot">
      <geom type="sphere" pos="0 0 -0.2" size="0.022" mass="0.05" contype="1" rgba="0.2 0.2 0.25 1"/>
    </default>
  </default>

  <asset>
    <texture type="skybox" builtin="flat" rgb1="1 1 1" rgb2="1 1 1" width="16" height="96"/>
    <texture name="tiles" type="2d" builtin="checker" rgb1="0.9 0.9 0.9" rgb2="0.7 0.7 0.7" width="64" height="64"/>
    <material name="tiles" texture="tiles" texuniform="true" texrepeat="2 2"/>
  </asset>

  <worldbody>
    <light pos="0 0 3" directional="true"/>
    <geom name="floor" type="plane" size="0 0 1" conaffinity="1" material="tiles" rgba="1 1 1 1"/>
    <body name="trunk" pos="0 0 0.43">
      <freejoint/>
      <geom type="box" size="0.2 0.07 0.05" mass="5.6"/>
      <site name="imu"/>
      <body name="front_left_hip" pos="0.2 0.06 0">
        <joint name="front_left_roll" class="roll"/>
        <geom class="hip" fromto="0 0 0 0 0.06 0"/>
        <body name="front_left_thigh" pos="0 0.07 0">
          <joint name="front_left_pitch" class="pitch"/>
          <geom class="thigh"/>
          <body name="front_left_shin" pos="0 0 -0.2">
            <joint name="front_left_knee" class="knee"/>
            <geom class="shin"/>
            <geom name="front_left" class="foot"/>
          </body>
        </body>
      </body>
      <body name="front_right_hip" pos="0.2 -0.06 0">
        <joint name="front_right_roll" class="roll"/>
        <geom class="hip" fromto="0 0 0 0 -0.06 0"/>
        <body name="front_right_thigh" pos="0 -0.07 0">
          <joint name="front_right_pitch" class="pitch"/>
          <geom class="thigh"/>
          <body name="front_right_shin" pos="0 0 -0.2">
            <joint name="front_right_knee" class="knee"/>
            <geom class="shin"/>
            <geom name="front_right" class="foot"/>
          </body>
        </body>
      </body>
      <body name="hind_left_hip" pos="-0.2 0.06 0">
        <joint name="hind_left_roll" class="roll"/>
        <geom class="hip" fromto="0 0 0 0 0.06 0"/>
        <body name="hind_left_thigh" pos="0 0.07 0">
          <joint name="hind_left_pitch" class="pitch"/>
          <geom class="thigh"/>
          <body name="hind_left_shin" pos="0 0 -0.2">
            <joint name="hind_left_knee" class="knee"/>
            <geom class="shin"/>
            <geom name="hind_left" class="foot"/>
          </body>
        </body>
      </body>
      <body name="hind_right_hip" pos="-0.2 -0.06 0">
        <joint name="hind_right_roll" class="roll"/>
        <geom class="hip" fromto="0 0 0 0 -0.06 0"/>
        <body name="hind_right_thigh" pos="0 -0.07 0">
          <joint name="hind_right_pitch" class="pitch"/>
          <geom class="thigh"/>
          <body name="hind_right_shin" pos="0 0 -0.2">
            <joint name="hind_right_knee" class="knee"/>
            <geom class="shin"/>
            <geom name="hind_right" class="foot"/>
          </body>
        </body>
      </body>
    </body>
  </worldbody>

  <actuator>
    <position name="front_left_roll" joint="front_left_roll"/>
    <position name="front_left_pitch" joint="front_left_pitch"/>
    <position name="front_left_knee" joint="front_left_knee"/>
    <position name="front_right_roll" joint="front_right_roll"/>
    <position name="front_right_pitch" joint="front_right_pitch"/>
    <position name="front_right_knee" joint="front_right_knee"/>
    <position name="hind_left_roll" joint="hind_left_roll"/>
    <position name="hind_left_pitch" joint="hind_left_pitch"/>
    <position name="hind_left_knee" joint="hind_left_knee"/>
    <position name="hind_right_roll" joint="hind_right_roll"/>
    <position name="hind_right_pitch" joint="hind_right_pitch"/>
    <position name="hind_right_knee" joint="hind_right_knee"/>
  </actuator>

  <sensor>
    <gyro name="gyro" site="imu"/>
    <velocimeter name="velocity" site="imu"/>
    <accelerometer name="acceleration" site="imu"/>
  </sensor>

  <keyframe>
    <key name="home" qpos="0 0 0.3  1 0 0 0  0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6"
         ctrl="0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6  0 0.8 -1.6"/>
  </keyframe>
</mujoco>
