# One of three modes is on at a time: either of two heaters, whose power falls as the temperature
# rises, or a fan. They are to follow two warm spots that swell and fade in turn.
name: mixed_integer
problem:
  diffusion: 0.02
  reaction: y^3
  controls:
    - {name: upper, shape: 6*exp(-30*((x1 - 0.25)^2 + (x2 - 0.75)^2))*(2 - y)}
    - {name: right, shape: 6*exp(-30*((x1 - 0.75)^2 + (x2 - 0.25)^2))*(2 - y)}
    - {name: fan, shape: -2*y}
  t_end: 1
  steps: 96
  theta: 0.6
  initial_state: 0
meshes:
  room: {shape: l_shape, cells: 20}
mixed_integer:
  target: >-
    (0.8 + 0.3*sin(2*pi*t))*exp(-18*((x1 - 0.25)^2 + (x2 - 0.75)^2))
    + (0.8 - 0.3*sin(2*pi*t))*exp(-18*((x1 - 0.75)^2 + (x2 - 0.25)^2))
  size: 25
  grids: [6, 12, 24, 48, 96]
  intervals: 24
  max_switches: 6
  min_dwell: 0.08
  max_nodes: 1000
  full_order_nodes: 12
