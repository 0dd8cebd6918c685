from newtonpod.config.inputs import separate_modes
from newtonpod.config.sweep import switching_runs
from newtonpod.study.stages.mixed_integer import switching_keys


rule switched_steady:
    """The linearisation point of the switched equation."""
    input:
        mesh=f"{MESH}/mesh.nc",
        fitted=FITTED,
    output:
        steady=f"{MESH}/modes/steady.nc",
    params:
        config=study.part("problem", switched=True),
        code=study.code("steady"),
    log:
        f"{LOGS}/{{mesh}}/modes/steady.log",
    benchmark:
        f"{TIMES}/{{mesh}}/modes/steady.tsv"
    threads: 1
    resources:
        **study.resources("light"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/steady.py"


rule mode_basis:
    """The two-step basis of one mode."""
    input:
        mesh=f"{MESH}/mesh.nc",
        steady=f"{MESH}/modes/steady.nc",
    output:
        basis=f"{MESH}/modes/{{i}}.nc",
    params:
        config=study.part("problem", switched=True),
        code=study.code("mode_basis"),
    log:
        f"{LOGS}/{{mesh}}/modes/{{i}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/modes/{{i}}.tsv"
    threads: 1
    resources:
        **study.resources("basis"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/mode_basis.py"


rule merge_modes:
    """One POD of all modes' bases, or one basis for all modes at once."""
    input:
        mesh=f"{MESH}/mesh.nc",
        steady=f"{MESH}/modes/steady.nc",
        bases=[f"{MESH}/modes/{i}.nc" for i in separate_modes(config)],
    output:
        basis=f"{MESH}/modes.nc",
    params:
        config=study.part("problem", switched=True),
        code=study.code("merge_modes"),
    log:
        f"{LOGS}/{{mesh}}/merge_modes.log",
    benchmark:
        f"{TIMES}/{{mesh}}/merge_modes.tsv"
    threads: 1
    resources:
        **study.resources("basis"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/merge_modes.py"


rule switching:
    """Relax, then round or search, and evaluate on the full-order model."""
    input:
        mesh=f"{MESH}/mesh.nc",
        steady=f"{MESH}/modes/steady.nc",
        basis=lambda w: basis_file(w, w.model),
    output:
        optimum=f"{MESH}/mixed_integer/{{model}}_{{method}}_{{i}}.nc",
    wildcard_constraints:
        model="modes|fem",
    params:
        config=study.part("problem", lambda w: switching_keys(w.model, w.method), switched=True),
        code=study.code("switching"),
        comparison=lambda w: w.model == "fem",
    log:
        f"{LOGS}/{{mesh}}/mixed_integer/{{model}}_{{method}}_{{i}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/mixed_integer/{{model}}_{{method}}_{{i}}.tsv"
    threads: 1
    resources:
        **study.resources("search"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/switching.py"


rule switching_tables:
    """All roundings and searches side by side."""
    localrule: True
    input:
        runs=expand(
            f"{MESH}/mixed_integer/{{run}}.nc",
            mesh=config["mixed_integer"]["mesh"],
            run=switching_runs(config["mixed_integer"]),
        ),
    output:
        switching=f"{RESULTS}/tables/mixed_integer.csv",
        activations=f"{RESULTS}/tables/activations.csv",
        goals=f"{RESULTS}/tables/mixed_integer_goals.csv",
        errors=f"{RESULTS}/tables/mixed_integer_errors.csv",
        course=f"{RESULTS}/tables/mixed_integer_course.csv",
    params:
        config=study.part(),
        code=study.code("switching_tables"),
    log:
        f"{LOGS}/switching_tables.log",
    benchmark:
        f"{TIMES}/switching_tables.tsv"
    threads: 1
    conda:
        ENVIRONMENT
    script:
        "../../scripts/switching_tables.py"
