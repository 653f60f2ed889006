"""Notice an SNR that no lab is likely to have."""

from __future__ import annotations

USUAL_SNR_DB = (-30.0, 60.0)


def unit_warning(snr: float) -> str | None:
    low, high = USUAL_SNR_DB
    if snr > high:
        return (
            f"an SNR of {snr:.0f} dB is above {high:.0f} dB, which suggests a unit mistake. Check that the "
            "channels are amplitudes with path loss, not values in dB, and that noise_dbm is in dBm, not "
            "dBW. For channels already divided by the noise amplitude, set noise_dbm = 0."
        )
    if snr < low:
        return (
            f"an SNR of {snr:.0f} dB is below {low:.0f} dB, which suggests a unit mistake. Check that the "
            "channels are amplitudes, not powers, with path loss applied once, that noise_dbm has its minus "
            "sign and is not in watts, and that power_dbm is in dBm, not dBW."
        )
    return None
