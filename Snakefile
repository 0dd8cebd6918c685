# snakemake --cores N [--configfile FILE] [--profile profiles/slurm]
from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/model.smk"
include: "workflow/rules/first_step.smk"
include: "workflow/rules/second_step.smk"
include: "workflow/rules/other_bases.smk"
include: "workflow/rules/approximation.smk"
include: "workflow/rules/ocp.smk"
include: "workflow/rules/mpc.smk"
include: "workflow/rules/mixed_integer.smk"
include: "workflow/rules/presentation.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",
        expand(f"{RESULTS}/figures/{{figure}}.{{kind}}", figure=FIGURE_NAMES, kind=["png", "pdf"]),
        TABLES,
        BASES,
