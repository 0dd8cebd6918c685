rule basis:
    """The joint, sampled or trajectory basis."""
    input:
        **MODEL,
    output:
        basis=f"{MESH}/{{method}}.nc",
    wildcard_constraints:
        method="|".join(SAMPLING),
    params:
        config=study.part("problem", *EXCITATION, lambda w: SAMPLING[w.method]),
        code=study.code("basis"),
    log:
        f"{LOGS}/{{mesh}}/{{method}}.log",
    benchmark:
        f"{TIMES}/{{mesh}}/{{method}}.tsv"
    threads: 1
    resources:
        **study.resources("basis"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/basis.py"
