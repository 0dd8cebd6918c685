# conda env create -f envs/environment.yaml && conda activate newtonpod
name: newtonpod
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - make
  - pip:
      - -r requirements.txt
      - -e ..
