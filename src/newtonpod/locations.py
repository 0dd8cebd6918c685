"""Where the Snakefile, rules, scripts and configs are: in the wheel, or else in the checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parents[1]
CONFIG_VARIABLE = "NEWTONPOD_CONFIG"  # how `newtonpod run` names the config to the Snakefile
BRIEF_VARIABLE = "NEWTONPOD_BRIEF"  # and asks it for a progress bar in place of Snakemake's output


def default_config() -> Path:
    """The working directory's config/config.yaml, or else the paper's."""
    local = Path("config/config.yaml")
    return local if local.exists() else ROOT / local
