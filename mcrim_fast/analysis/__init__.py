"""The paper's closed forms: error rates, rates, operation counts and correlations."""

from mcrim_fast.analysis.correlation import cross_sf_correlation, lora_correlation, zadoff_chu_correlation
from mcrim_fast.analysis.error_rates import closed_form_ber, exact_ber, orthogonal_ser
from mcrim_fast.analysis.figures_of_merit import (
    bits_per_symbol,
    operation_counts,
    papr_db,
    spectral_efficiency,
    throughput,
)

__all__ = [
    "bits_per_symbol",
    "closed_form_ber",
    "cross_sf_correlation",
    "exact_ber",
    "lora_correlation",
    "operation_counts",
    "orthogonal_ser",
    "papr_db",
    "spectral_efficiency",
    "throughput",
    "zadoff_chu_correlation",
]
