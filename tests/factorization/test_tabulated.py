"""Shaping filters for tabulated spectra."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, signal
from scipy.linalg import eigh, solve_discrete_lyapunov

import control_singular as cs

fit = cs.SpectralDensity.from_samples
OMEGA = np.geomspace(0.02, 50, 120)
GUST = (1 + OMEGA**2) ** (-5 / 6)


def decibels(phi, omega, want):
    """The shaping filter's errors against the spectrum `want`."""
    W = cs.spectral_factor(phi)
    return 10 * np.log10(np.abs(W(np.exp(1j * omega * W.dt) if W.dt else 1j * omega)) ** 2 / want)


@pytest.mark.parametrize(
    "W",
    [
        ct.tf(3, 1, 0),
        ct.tf([1, 40], [1, 1]),
        ct.tf([1, 0, 0], [1, 0.5, 1]),
        ct.tf([1, 0.02, 4], [1, 0.01, 1]) * ct.tf(5, [1, 0.3, 100]) * ct.tf(1, [1, 0.1]),
        ct.tf(*signal.butter(7, 1, analog=True)),
        ct.tf([2, 1, 0.5], [1, -1.6, 0.9], 0.05),
        ct.tf([1, 0], [1, -0.9995], 0.05),
    ],
)
def test_a_rational_spectrum_is_recovered(W):
    points = np.exp(1j * OMEGA * W.dt) if W.dt else 1j * OMEGA
    phi = fit(OMEGA, np.abs(W(points)) ** 2, dt=W.dt)
    assert phi.report.order == len(W.poles())
    assert_allclose(np.abs(cs.spectral_factor(phi)(points)), np.abs(W(points)), rtol=1e-5)


@pytest.mark.parametrize(("time", "size"), [(1, 1), (1e-6, 1e-20), (1e4, 1e12)])
def test_a_formula_gets_few_states_and_its_variance_in_any_units(time, size):
    phi = fit(OMEGA / time, size * GUST)
    errors = decibels(phi, OMEGA / time, size * GUST)
    assert phi.report.order == 3
    assert_allclose(phi.report.errors, errors, atol=1e-6)
    assert phi.report.misfit == pytest.approx(np.abs(errors).max())
    assert phi.report.misfit <= 0.25 < fit(OMEGA / time, size * GUST, order=2).report.misfit
    W = cs.spectral_factor(phi)
    variance = W.C @ ct.lyap(W.A, W.B @ W.B.T) @ W.C.T
    want = integrate.quad(lambda w: (1 + w * w) ** (-5 / 6), 0, np.inf)[0] / np.pi
    assert not W.D.any()
    assert_allclose(variance * time / size, want, rtol=0.03)


def test_ten_decades():
    omega = np.geomspace(1e-5, 1e5, 150)
    values = omega**-1.4 / (1 + omega**2)
    assert np.abs(decibels(fit(omega, values), omega, values)).max() <= 0.25


@pytest.mark.parametrize(
    ("options", "slack"),
    [({"nperseg": 256}, 0.4), ({"nperseg": 64}, 0.7), ({"nperseg": 2000, "window": "boxcar"}, 2)],
)
def test_estimates_as_scipy_gives_them(options, slack):
    b, a, dt = [1, -0.4], [1, 0.7, 0.6], 0.01
    length = 2000 if "window" in options else 50_000
    y = signal.lfilter(b, a, np.random.default_rng(1).standard_normal(length))
    f, density = signal.welch(y, 1 / dt, **options)
    phi = fit(2 * np.pi * f, density / (2 * dt), dt=dt)
    want = np.abs(signal.freqz(b, a, f, fs=1 / dt)[1]) ** 2
    assert phi.report.order == 2
    errors = decibels(phi, 2 * np.pi * f, want)
    assert np.abs(errors).max() < slack
    assert abs(errors.mean()) < slack / 4  # the logarithm of a periodogram is 2.5 dB low
    assert np.isnan(phi.report.errors[0])
    assert "left out" in str(phi)


def variances(phi):
    W = cs.spectral_factor(phi)
    return np.diag(W.C @ solve_discrete_lyapunov(W.A, W.B @ W.B.T) @ W.C.T + W.D @ W.D.T)


@pytest.mark.parametrize(
    ("tones", "options"),
    [
        ({0.125: 1}, {"nperseg": 128}),  # on a bin
        ({0.3008: 4}, {"nperseg": 128}),  # between two
        ({0.41: 0.8}, {"nperseg": 128, "window": "boxcar"}),
        ({0.07: 2, 0.33: 0.3}, {"nperseg": 256, "window": "hamming"}),
    ],
)
def test_tones_keep_their_power(tones, options):
    y = signal.lfilter([1], [1, -0.3], np.random.default_rng(2).standard_normal(5000))
    y += sum(size * np.sin(2 * np.pi * f * np.arange(5000)) for f, size in tones.items())
    f, density = signal.welch(y, **options)
    phi = fit(2 * np.pi * f, density / 2, dt=1)
    assert_allclose(variances(phi), y.var(), rtol=0.05)
    assert phi.report.rms_misfit < 1.2
    for tone in tones:
        near = np.abs(f - tone) < 4.5 * f[1]
        fine = np.linspace(*f[near][[0, -1]], 5000)
        power = np.trapezoid(phi(np.exp(2j * np.pi * fine)).real, fine)
        assert_allclose(power, np.trapezoid(density[near] / 2, f[near]), rtol=0.12)


def test_a_weak_tone_beside_a_strong_one_is_not_scatter():
    rng, time = np.random.default_rng(11), np.arange(3000)
    y = rng.standard_normal(3000) + rng.uniform(1, 6) * np.sin(rng.uniform(0.3, 2.8) * time)
    f, density = signal.welch(y + 0.4 * np.sin(rng.uniform(0.3, 2.8) * time), nperseg=128)
    assert fit(2 * np.pi * f, density / 2, dt=1).report.misfit < 2.5


def test_variance_that_the_lowest_bins_do_not_show_is_flagged():
    y = signal.lfilter([1], [1, -0.93], np.random.default_rng(3).standard_normal(50_000))
    f, density = signal.welch(y, nperseg=64)
    with pytest.warns(cs.AccuracyWarning, match=r"has 1.\d+ times the table's.*lowest bins"):
        phi = fit(2 * np.pi * f, density / 2, dt=1)
    assert_allclose(variances(phi), y.var(), rtol=0.15)


def noise_model(rank, dt, seed):
    """Three signals in very different units, with three states."""
    rng, units = np.random.default_rng(seed), np.array([[1e-4], [1], [1e3]])
    A = (
        [[0.5, 0.7, 0], [-0.7, 0.5, 0], [0, 0, -0.6]]
        if dt
        else [[-1, 5, 0], [-5, 0, 0], [0, 0, -0.2]]
    )
    B, C, D = (rng.standard_normal((3, k)) for k in (rank, 3, rank))
    return ct.ss(A, B, units * C, units * D * bool(dt), dt)


def relative_errors(values, W, omega):
    """The largest error at each frequency, beside the powers of the entry's two signals."""
    want = cs.SpectralDensity.from_factor(W)(np.exp(1j * omega * W.dt) if W.dt else 1j * omega)
    sizes = np.sqrt(np.einsum("iik->ik", want).real)
    return np.abs((values - want) / sizes / sizes[:, None]).max(axis=(0, 1))


@pytest.mark.parametrize("rank", [1, 2, 3])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_rational_matrix_of_any_rank_is_recovered(rank, dt):
    W, omega = noise_model(rank, dt, rank), OMEGA[::3]
    values = cs.SpectralDensity.from_factor(W)(np.exp(1j * omega * dt) if dt else 1j * omega)
    phi = fit(omega, values, dt=dt)
    assert (phi.rank, phi.report.order) == (rank, 3)
    between = phi(np.exp(1j * OMEGA * dt) if dt else 1j * OMEGA)
    assert relative_errors(between, W, OMEGA).max() < 1e-5
    assert cs.spectral_factor(phi).D.any() == bool(dt)
    assert_array_equal(phi.report.values, (values + values.conj().swapaxes(0, 1)) / 2)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_cross_spectra_as_scipy_gives_them(rank):
    W = noise_model(rank, 0.01, 0 if rank == 2 else 7)
    noise = np.random.default_rng(0).standard_normal((rank, 10_000))
    y = ct.forced_response(W, inputs=noise).outputs
    f, density = signal.csd(y[None, :], y[:, None], 100, nperseg=128)
    phi = fit(2 * np.pi * f, density / 0.02, dt=0.01)
    assert (phi.rank, phi.report.order) == (rank, 3)
    assert ("leakage" in str(phi)) == (rank < 3)
    fitted, given = (
        np.mean(relative_errors(values, W, 2 * np.pi * f))
        for values in (phi(np.exp(0.02j * np.pi * f)), density / 0.02)
    )
    assert fitted < given / 2
    assert_allclose(variances(phi), y.var(axis=1), rtol=0.04)


def test_a_delay_has_the_right_sign_and_a_shared_tone_its_power():
    e = np.random.default_rng(4).standard_normal((2, 8001))
    source = e[0] + 1.5 * np.sin(0.9 * np.arange(8001))
    y = np.array([source[1:], source[:-1] + 0.5 * e[1, 1:]])
    f, density = signal.csd(y.T[:, None, :], y.T[:, :, None], nperseg=96, axis=0)
    phi = fit(2 * np.pi * f, density / 2, dt=1)
    assert phi.rank == 2
    assert phi(np.exp(2j))[1, 0] == pytest.approx(np.exp(-2j), abs=0.1)
    assert_allclose(variances(phi), y.var(axis=1), rtol=0.05)


def test_one_periodogram_has_too_little_rank():
    y = np.random.default_rng(5).standard_normal((2, 64))
    f, density = signal.csd(y[None, :], y[:, None], nperseg=64)
    with pytest.warns(cs.AccuracyWarning) as caught:
        fit(2 * np.pi * f, density / 2, dt=1, order=0)
    assert "more segments than there are signals" in str(caught[0].message)


def test_the_misfit_of_a_matrix_is_that_of_the_worst_combination():
    cross = 0.9 * GUST / (1 + 0.1j * OMEGA)
    values = np.array([[GUST, cross], [cross.conj(), GUST + 0.01]])[:, :, ::3]
    phi = fit(ct.frd(values, OMEGA[::3], outputs=["u", "w"]), order=2)
    pairs = zip(phi(1j * OMEGA[::3]).T, values.T, strict=True)
    ratios = 10 * np.log10([eigh(*pair, eigvals_only=True) for pair in pairs])
    assert_allclose(np.abs(phi.report.errors), np.abs(ratios).max(axis=1), atol=1e-8)
    assert phi.output_labels == ["u", "w"]
    assert fit(OMEGA[::3], values, rank=1, order=1).rank == 1
    assert (cs.spectral_factor(phi).D.any(axis=1) == [False, True]).all()
    assert_allclose(phi.plot().lines[0, 0][-1].get_ydata(), np.linalg.eigvalsh(values.T).ravel())


@pytest.mark.parametrize(("numerator", "order"), [([1, 0], None), ([1], 6)])
def test_a_matrix_with_zeros_or_with_states_to_spare(numerator, order):
    s = 1j * np.r_[0, np.geomspace(0.01, 100, 60)]
    W = np.array([s / (s + 1), np.polyval(numerator, s) / (s + 3)])
    phi = fit(s.imag, W[:, None] * W.conj(), order=order)
    assert_allclose(phi(s), W[:, None] * W.conj(), atol=1e-6)


def test_copies_and_silent_signals_are_exact():
    gains = np.array([[0], [2], [-1e-5]])
    phi = fit(OMEGA, np.multiply.outer(gains @ gains.T, GUST))
    assert_allclose(phi(2j), gains @ gains.T * fit(OMEGA, GUST)(2j), rtol=1e-6)


def test_zeros_in_the_table():
    omega = np.r_[0, OMEGA]
    phi = fit(omega, omega**2 / (1 + omega**4))
    assert (phi.report.order, phi.report.errors[0]) == (2, 0)
    assert phi.report.misfit < 1e-3


def test_a_tail_that_no_power_follows_is_cut():
    omega = np.linspace(0.1, 3, 30)
    waves = omega**-5 * np.exp(-0.3 / omega**4)
    with pytest.warns(cs.AccuracyWarning, match="within 60 dB of the peak"):
        fit(omega, waves)
    phi = fit(omega, waves, dynamic_range=25)
    top = waves > waves.max() * 10**-2.5
    assert np.abs(decibels(phi, omega[top], waves[top])).max() <= 0.25
    assert phi(1j * np.r_[0, 0.05, omega[~top]]).real.max() < waves.max() * 10**-2.47


def test_a_poor_fit_warns_unless_its_order_was_given():
    omega, values = [1, 2, 4, 8, 16], [1, 30, 1, 30, 1]
    with pytest.warns(cs.AccuracyWarning) as caught:
        fit(omega, values)
    assert "misses the table by up to" in str(caught[0].message)
    assert fit(omega, values, order=0).report.misfit == pytest.approx(0.6 * 10 * np.log10(30))


def test_a_peak_between_the_points_is_flagged():
    omega = np.geomspace(0.1, 10, 40)
    values = 1 / ((1 - omega**2) ** 2 + (1e-3 * omega) ** 2)
    with pytest.warns(cs.AccuracyWarning, match="peaks at omega = 1.*does not resolve"):
        fit(omega, values * (1 + 1e-3 * np.cos(np.arange(40) ** 2)))


def test_a_white_part_is_reported():
    assert "levels off at 0.5" in str(fit(OMEGA, 0.5 + 1 / (1 + OMEGA**2)))


@pytest.mark.parametrize("dt", [0, 0.05])
def test_frequency_response_data(dt):
    phi = fit(ct.frd(GUST, OMEGA, dt=dt, outputs="wind"))
    assert (phi.dt, phi.output_labels) == (dt, ["wind"])
    assert_allclose(phi(0.5j), fit(OMEGA, GUST, dt=dt)(0.5j))


def test_any_row_order_and_the_arguments_are_kept():
    rows = np.random.default_rng(0).permutation(len(OMEGA))
    omega, values = OMEGA[rows], GUST[rows]
    assert_array_equal(fit(omega, values).report.errors, fit(OMEGA, GUST).report.errors)
    assert_array_equal([omega, values], [OMEGA[rows], GUST[rows]])


def test_the_plot_shows_fit_and_table():
    phi = fit(OMEGA, GUST)
    curve, table = phi.plot().lines[0, 0]
    assert_array_equal(table.get_data(), [OMEGA, GUST])
    assert_allclose(curve.get_ydata(), phi(1j * curve.get_xdata()).real)
    assert f"{phi.report.misfit:.3g} dB" in str(phi)


@pytest.mark.parametrize(
    ("arguments", "options", "kind", "message"),
    [
        (([1, 2.5, 3], [1, -1, 1]), {}, ValueError, "nonnegative.*omega = 2.5"),
        (([1, 2.5, 3], [1, np.nan, 1]), {}, ValueError, "finite.*omega = 2.5"),
        (([1, 2.5, 3], [1, np.inf, 1]), {}, ValueError, "finite.*omega = 2.5"),
        ((ct.frd(ct.tf(1, [1, 1]), OMEGA),), {}, ValueError, r"abs\(W\)\*\*2"),
        ((OMEGA, np.ones((2, 120))), {}, ValueError, r"square matrix.*csd\(y"),
        ((OMEGA, np.multiply.outer([[1, 1j], [1j, 1]], GUST)), {}, ValueError, "Hermitian"),
        ((OMEGA, np.multiply.outer([[1, 2], [2, 1]], GUST)), {}, ValueError, "semidefinite"),
        ((OMEGA, np.multiply.outer([[1, 0], [0, -1]], GUST)), {}, ValueError, r"entry \(1, 1\)"),
        ((OMEGA, np.ones((2, 2, 120))), {"rank": 2}, ValueError, "table, which is 1"),
        ((OMEGA, GUST), {"rank": 0}, ValueError, "rank"),
        ((OMEGA, GUST[1:]), {}, ValueError, "each of the 120 frequencies"),
        ((OMEGA, 0 * GUST), {}, ValueError, "all zero"),
        ((OMEGA - 1, GUST), {}, ValueError, "negative frequency"),
        (([], []), {}, ValueError, "a frequency above 0"),
        ((OMEGA, GUST), {"dt": 0.1}, ValueError, "Nyquist"),
        ((OMEGA, GUST), {"dt": -1}, ValueError, "dt must be"),
        ((ct.frd(GUST, OMEGA, dt=0.01),), {"dt": 0.02}, ValueError, "differs"),
        ((OMEGA, GUST), {"order": 60}, ValueError, "121 frequencies"),
        ((OMEGA, GUST), {"dynamic_range": -3}, ValueError, "positive number of dB"),
        ((OMEGA,), {}, TypeError, "give omega and values"),
    ],
)
def test_bad_tables(arguments, options, kind, message):
    with pytest.raises(kind, match=message):
        fit(*arguments, **options)
