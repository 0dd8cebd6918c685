# A steel plate with an aluminium spreader cast into it, 200 mm × 100 mm and 5 mm thick, in SI
# units. Three heaters take it from room temperature to 700 K while it radiates from all sides.
name: hot_plate
problem:
  constants:
    d: 0.005  # thickness in m; in two dimensions every term is per area of the plate
    k_steel: 40  # W/(m K)
    k_aluminium: 200
    radiance: 0.8*5.67e-8  # emissivity × Stefan–Boltzmann constant
    h: 10  # W/(m² K), to the air
    room: 293.15
  diffusion: {steel: k_steel*d, aluminium: k_aluminium*d}
  capacity: {steel: 3.9e6*d, aluminium: 2.4e6*d}  # J/(m³ K) × d
  reaction: 2*(radiance*(abs(y)*y^3 - room^4) + h*(y - room))  # both faces
  boundary: {neumann: -d*(radiance*(abs(y)*y^3 - room^4) + h*(y - room))}  # the rim
  controls:  # in W, on any mesh
    - {name: left, shape: (x1 - 0.04)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
    - {name: middle, shape: (x1 - 0.10)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
    - {name: right, shape: (x1 - 0.16)^2 + (x2 - 0.05)^2 < 0.015^2, normalize: true}
  units: {t: s, x: m, y: K, left: W, middle: W, right: W}
  t_end: 600
  steps: 120
  theta: 0.7  # 0.5 would ring after the sudden start
  initial_state: room
meshes:
  plate: {file: hot_plate.msh}
ocp:
  target: room + (700 - room)*min(t/300, 1)
  regularization: 1e-4
  bounds: [0, 500]
  methods: [adaptive, auto]
