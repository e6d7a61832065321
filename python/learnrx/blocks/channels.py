"""Channel emulators. `Impairments` explains the options from `uncertainty` on."""

import dataclasses
import threading
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from ..core.arrays import Array, finite_numbers
from ..core.channels import (
    Channel,
    Impairments,
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)
from .base import Block, guarded, vector


class _ChannelBlock(Block, gr.sync_block):
    """Points in, samples out. A setter acts from the next item on, and a refused one not at all.

    Attributes:
        channel: The emulator of the core, which knows the true channel.
    """

    def __init__(
        self, channel: Channel, arguments: dict[str, Any], users: int, antennas: int
    ) -> None:
        names = (field.name for field in dataclasses.fields(Impairments))
        channel.impairments = Impairments(
            **{name: arguments[name] for name in names if name in arguments}
        )
        self.channel = channel
        self._lock = threading.RLock()
        gr.sync_block.__init__(
            self,
            name=type(self).__name__,
            in_sig=[vector(channel.sample_type, users)],
            out_sig=[vector(channel.sample_type, antennas)],
        )
        self.want_large_buffers()

    def set_snr_db(self, snr_db: float) -> None:
        self._set("snr_db", snr_db)

    def set_seed(self, seed: int) -> None:
        self._set("seed", seed)

    def set_uncertainty(self, uncertainty: float) -> None:
        self._impair(uncertainty=uncertainty)

    def set_uncertainty_kind(self, uncertainty_kind: str) -> None:
        self._impair(uncertainty_kind=uncertainty_kind)

    def set_redraw_every(self, redraw_every: int) -> None:
        self._impair(redraw_every=redraw_every)

    def set_fading(self, fading: float) -> None:
        self._impair(fading=fading)

    def set_doppler(self, doppler: float) -> None:
        self._impair(doppler=doppler)

    def set_impulse_rate(self, impulse_rate: float) -> None:
        self._impair(impulse_rate=impulse_rate)

    def set_impulse_gain(self, impulse_gain: float) -> None:
        self._impair(impulse_gain=impulse_gain)

    def set_saturation(self, saturation: float) -> None:
        self._impair(saturation=saturation)

    def set_square_law(self, square_law: float) -> None:
        self._impair(square_law=square_law)

    def set_quantiser_bits(self, quantiser_bits: int) -> None:
        self._impair(quantiser_bits=quantiser_bits)

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        output = output_items[0]
        with self._lock:
            output[:] = self.channel.transmit(input_items[0][: len(output)]).reshape(output.shape)
        return len(output)

    def _set(self, name: str, value: Any) -> None:
        with self._lock:
            setattr(self.channel, name, value)

    def _impair(self, **change: Any) -> None:
        with self._lock:
            self.channel.impairments = dataclasses.replace(self.channel.impairments, **change)


class _IsiBlock(_ChannelBlock):
    def __init__(self, noise: str, input_type: str, arguments: dict[str, Any]) -> None:
        self._profile = {name: arguments[name] for name in ("taps", "gamma", "memory")}
        taps, snr_db, seed = _taps(**self._profile), arguments["snr_db"], arguments["seed"]
        channel = IsiChannel(taps, noise, snr_db, seed, input_type=input_type)
        super().__init__(channel, arguments, users=1, antennas=1)

    def set_taps(self, taps: Any) -> None:
        """Use these taps, or with `None` those of `gamma` and `memory`."""
        self._reshape(taps=taps)

    def set_gamma(self, gamma: float) -> None:
        self._reshape(gamma=gamma)

    def set_memory(self, memory: int) -> None:
        self._reshape(memory=memory)

    def _reshape(self, **change: Any) -> None:
        with self._lock:
            self._set("taps", _taps(**self._profile | change))
            self._profile |= change
        if "taps" not in change and self._profile["taps"] is not None:
            self.logger.warn("gamma and memory have no effect until taps is set to None")


class _MimoBlock(_ChannelBlock):
    def __init__(self, noise: str, input_type: str, arguments: dict[str, Any]) -> None:
        self._exponential = exponential_matrix(arguments["antennas"], arguments["users"])
        snr_db, seed = arguments["snr_db"], arguments["seed"]
        channel = MimoChannel(self._exponential, noise, snr_db, seed, input_type=input_type)
        antennas, users = self._exponential.shape
        super().__init__(channel, arguments, users, antennas)
        self._transmitters, self._profile = channel.transmitters, dict[str, Any]()
        self._reshape(matrix=arguments["matrix"], taps=arguments["taps"])
        self.set_delays(arguments["delays"])
        self._transmitters.carrier_offsets = arguments.get("carrier_offsets")

    def set_matrix(self, matrix: Any) -> None:
        """Use this matrix of shape (antennas, users), or with `None` the paper's."""
        self._reshape(matrix=matrix)

    def set_taps(self, taps: Any) -> None:
        self._reshape(taps=taps)

    def set_delays(self, delays: Any) -> None:
        with self._lock:
            self._transmitters.delays = delays

    def _reshape(self, **change: Any) -> None:
        with self._lock:
            self._set("matrix", _weights(self._exponential, **self._profile | change))
            self._profile |= change


class isi_awgn_channel(_IsiBlock):
    """y = √ρ (h * s) + w, with Gaussian noise of unit variance and ρ = `snr_db`.

    Without `taps`, h[τ] = exp(−`gamma`·τ) for `memory` taps.
    """

    def __init__(
        self,
        taps: Any = None,
        snr_db: float = 10.0,
        *,
        gamma: float = 0.5,
        memory: int = 4,
        input_type: str = "float",
        seed: int = 0,
        uncertainty: float = 0.0,
        uncertainty_kind: str = "additive",
        redraw_every: int = 500,
        fading: float = 0.0,
        doppler: float = 1e-5,
        impulse_rate: float = 0.0,
        impulse_gain: float = 10.0,
        saturation: float = 0.0,
        square_law: float = 0.0,
        quantiser_bits: int = 0,
        echo: float = 0.0,
        echo_delay: int = 70,
        overflow: float = 0.0,
        incoherence: float = 0.0,
        correlation: float = 0.0,
        edge_correlation: float = 0.0,
        edge_noise: float = 1.0,
    ) -> None:
        super().__init__("gaussian", input_type, locals())

    def set_echo(self, echo: float) -> None:
        self._impair(echo=echo)

    def set_echo_delay(self, echo_delay: int) -> None:
        self._impair(echo_delay=echo_delay)

    def set_overflow(self, overflow: float) -> None:
        self._impair(overflow=overflow)

    def set_incoherence(self, incoherence: float) -> None:
        self._impair(incoherence=incoherence)

    def set_correlation(self, correlation: float) -> None:
        self._impair(correlation=correlation)

    def set_edge_correlation(self, edge_correlation: float) -> None:
        self._impair(edge_correlation=edge_correlation)

    def set_edge_noise(self, edge_noise: float) -> None:
        self._impair(edge_noise=edge_noise)


class isi_poisson_channel(_IsiBlock):
    """y ~ Poisson(√ρ (h * s) + 1), with ρ = `snr_db`.

    Without `taps`, h[τ] = exp(−`gamma`·τ) for `memory` taps.
    """

    def __init__(
        self,
        taps: Any = None,
        snr_db: float = 26.0,
        *,
        gamma: float = 0.5,
        memory: int = 4,
        seed: int = 0,
        uncertainty: float = 0.0,
        uncertainty_kind: str = "additive",
        redraw_every: int = 500,
        fading: float = 0.0,
        doppler: float = 1e-5,
        impulse_rate: float = 0.0,
        impulse_gain: float = 10.0,
        saturation: float = 0.0,
        square_law: float = 0.0,
        quantiser_bits: int = 0,
    ) -> None:
        super().__init__("poisson", "float", locals())


class mimo_awgn_channel(_MimoBlock):
    """y = Hs + w, with Gaussian noise of variance 1/ρ on each antenna and ρ = `snr_db`.

    Without `matrix`, H[i, k] = exp(−|i − k|). `taps` add echoes: one row for all users, one for
    each, or (antennas, users, taps) in place of that H. `delays` in symbols and `carrier_offsets`
    in cycles per symbol have one number for each user.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        snr_db: float = 10.0,
        *,
        matrix: Any = None,
        taps: Any = None,
        delays: Any = None,
        carrier_offsets: Any = None,
        input_type: str = "float",
        seed: int = 0,
        uncertainty: float = 0.0,
        uncertainty_kind: str = "additive",
        redraw_every: int = 500,
        fading: float = 0.0,
        doppler: float = 1e-5,
        impulse_rate: float = 0.0,
        impulse_gain: float = 10.0,
        saturation: float = 0.0,
        square_law: float = 0.0,
        quantiser_bits: int = 0,
    ) -> None:
        super().__init__("gaussian", input_type, locals())

    def set_carrier_offsets(self, carrier_offsets: Any) -> None:
        with self._lock:
            self._transmitters.carrier_offsets = carrier_offsets


class mimo_poisson_channel(_MimoBlock):
    """y ~ Poisson(√ρ Hs + 1), with ρ = `snr_db`.

    `matrix`, `taps` and `delays` are as for `mimo_awgn_channel`.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        snr_db: float = 26.0,
        *,
        matrix: Any = None,
        taps: Any = None,
        delays: Any = None,
        seed: int = 0,
        uncertainty: float = 0.0,
        uncertainty_kind: str = "additive",
        redraw_every: int = 500,
        fading: float = 0.0,
        doppler: float = 1e-5,
        impulse_rate: float = 0.0,
        impulse_gain: float = 10.0,
        saturation: float = 0.0,
        square_law: float = 0.0,
        quantiser_bits: int = 0,
    ) -> None:
        super().__init__("poisson", "float", locals())


def _weights(usual: Array, matrix: Any, taps: Any) -> Any:
    if taps is None:
        return usual if matrix is None else matrix
    echoes, (antennas, users) = finite_numbers("taps", taps), usual.shape
    if not (echoes.ndim and echoes.size) or echoes.shape[:-1] not in ((), (users,), usual.shape):
        raise ValueError(
            f"taps must have shape (taps,), ({users}, taps) or ({antennas}, {users}, taps), not "
            f"{echoes.shape}"
        )
    if matrix is None:
        return echoes if echoes.ndim == 3 else usual[..., None] * echoes
    if (gains := finite_numbers("matrix entries", matrix)).shape != usual.shape:
        raise ValueError(f"with taps, matrix must have the shape {usual.shape}, not {gains.shape}")
    return gains[..., None] * echoes


def _taps(taps: Any, gamma: float, memory: int) -> Any:
    exponential = exponential_taps(gamma, memory)
    return exponential if taps is None else taps
