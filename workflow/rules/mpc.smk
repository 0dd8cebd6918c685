from newtonpod.config.sweep import shown_controller
from newtonpod.study.stages.mpc import mpc_keys


rule mpc:
    """The closed loop under one controller."""
    input:
        **MODEL,
        basis=lambda w: basis_file(w, w.model),
    output:
        loop=f"{MESH}/mpc/{{model}}.nc",
    params:
        config=study.part("problem", lambda w: mpc_keys(w.model)),
        code=study.code("mpc"),
        comparison=lambda w: w.model == "fem" and len(config["mpc"]["models"]) > 1,
    log:
        f"{LOGS}/{{mesh}}/mpc/{{model}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/mpc/{{model}}.tsv"
    threads: 1
    resources:
        **study.resources("loop"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/mpc.py"


rule mpc_errors:
    """Those of the plant's time steps, under the controls that it was given."""
    input:
        **MODEL,
        loop=f"{MESH}/mpc/{shown_controller(config['mpc']['models'])}.nc",
    output:
        errors=f"{MESH}/mpc_errors.csv",
    params:
        config=study.part("problem", "mpc.steps", "mpc.disturbance", "mpc.plant_constants"),
        code=study.code("mpc_errors"),
    log:
        f"{LOGS}/{{mesh}}/mpc_errors.log",
    benchmark:
        f"{TIMES}/{{mesh}}/mpc_errors.tsv"
    threads: 1
    resources:
        **study.resources("solve"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/mpc_errors.py"


rule mpc_tables:
    """The controllers side by side."""
    localrule: True
    input:
        runs=expand(f"{MESH}/mpc/{{model}}.nc", mesh=config["mpc"]["mesh"], model=config["mpc"]["models"]),
        errors=f"{RESULTS}/{config['mpc']['mesh']}/mpc_errors.csv",
    output:
        mpc=f"{RESULTS}/tables/mpc.csv",
        steps=f"{RESULTS}/tables/mpc_steps.csv",
        goals=f"{RESULTS}/tables/mpc_goals.csv",
        errors=f"{RESULTS}/tables/mpc_errors.csv",
        course=f"{RESULTS}/tables/mpc_course.csv",
    params:
        config=study.part("mpc.models"),
        code=study.code("mpc_tables"),
    log:
        f"{LOGS}/mpc_tables.log",
    benchmark:
        f"{TIMES}/mpc_tables.tsv"
    threads: 1
    conda:
        ENVIRONMENT
    script:
        "../../scripts/mpc_tables.py"
