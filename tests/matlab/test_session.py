"""After the two star imports, a dss model gives what the explicit one gives."""

import inspect

import control as ct
import control.matlab
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular.matlab as ours

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:number of encirclements")

NAMES = {**vars(control.matlab), **{name: getattr(ours, name) for name in ours.__all__}}
A = np.array([[-1, 2, 0], [-2, -1, 1], [0, 0.5, -3]])
B, C, MASS = np.array([[0], [0], [40]]), np.array([[1, 0, 0]]), np.diag([20, 3, 0.5])
EXPLICIT, T = ct.ss(A, B, C, 0), np.linspace(0, 2, 9)
K = ct.tf(1, [1, 2])

CALLS = """
    append(K,G) balanced_reduction(G,2) balred(G,2) bandwidth(G) bode(G,T[1:],plot=False)
    c2d(G,0.1) combine_tf([[G,K]]) connect(append(G,K),[[1,-2],[2,1]],[1],[1])
    create_statefbk_iosystem(augstate(G)[1:,:],np.ones((1,3)))[1]
    damp(G,False)[0].prod() dcgain(G) evalfr(G,1j)
    feedback(K,G) feedback(2,G) feedback(sys1=G,sys2=K) find_operating_point(G,[0,0,0],[1]).states
    frd(G,T[1:]).frdata freqresp(G,T[1:])[0] frequency_response(G,T[1:])[0] gram(G,'c')
    hankel_singular_values(G) hsvd(G) impulse(G,T,return_x=True) initial(G,T,[1,0,2],return_x=True)
    isctime(G) isdtime(G) issiso(G) issys(G) linfnorm(G) lsim(G,T,T,X0=1) margin(G)[:2]
    minimal_realization(G) minreal(G*K/K) model_reduction(G,[2]) modred(G,[2]) negate(G)
    nyquist(G,T[1:],plot=False) parallel(K,G) pole(G).prod() pole_zero_map(G).poles.prod()
    poles(G).prod() pzmap(G,plot=False)[0].prod() rlocus(G,[1.,2.],plot=False)[0].prod(1)
    sample_system(G,0.1) series(K,G) split_tf(G)[0,0] ss(G) ss2io(G) ss2tf(G) ssdata(G)
    step(G,T,return_x=True) stepinfo(G,T)['Peak'] tf(G) tf2io(G) tf2ss(G) tfdata(G)[1] timebase(G)
    trim(G,[0,0,0],[1]).states zero(G*K**-1) zeros(G*K**-1)
""".split()  # noqa: SIM905
PLOTS = ["nichols([G,K])", "pole_zero_plot(G)"]
WITHOUT_SYSTEMS = """
    acker common_timebase ctrb db2mag dlyap drss eigensys_realization era iosys_repr lyap mag2db
    markov ngrid obsv pade place place_acker place_varga reset_defaults rss set_defaults ss2zpk
    summing_junction tf2zpk unwrap use_fbs_defaults use_legacy_defaults use_matlab_defaults zpk
    zpk2ss zpk2tf
""".split()  # noqa: SIM905


def run(call, model):
    return eval(call, {**NAMES, "G": model, "K": K, "T": T, "np": np})


def numbers(result):
    if isinstance(result, tuple):
        return np.concatenate([numbers(part) for part in result])
    return np.ravel(result(0.2 + 1j) if isinstance(result, ct.LTI) else result) + 0j


@pytest.mark.parametrize("call", CALLS)
def test_mass_matrix_counts(call):
    as_fraction = any(part in call for part in ("K**-1", "K/K", "combine_tf", "split_tf"))
    wanted = run(call, ct.tf(EXPLICIT) if as_fraction else EXPLICIT)
    got = run(call, ours.dss(MASS @ A, MASS @ B, C, 0, MASS))
    assert_allclose(numbers(got), numbers(wanted), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("call", PLOTS)
def test_plots_draw_the_same(call):
    drawn = []
    for model in (ours.dss(MASS @ A, MASS @ B, C, 0, MASS), EXPLICIT):
        run(call, model)
        drawn.append(np.sort(plt.gcf().axes[0].lines[0].get_ydata()))
        plt.close("all")
    assert_allclose(*drawn, rtol=1e-7, atol=1e-12)


def test_no_command_is_overlooked():
    functions = {name for name, item in vars(control.matlab).items() if inspect.isfunction(item)}
    tried = {call.partition("(")[0] for call in CALLS + PLOTS}
    assert not functions - tried - {*WITHOUT_SYSTEMS, *ours.__all__}


def test_algebraic_states_and_improper_systems():
    # The last state is twice the first.
    F = np.block([[A, 0 * B], [2 * C, -np.ones((1, 1))]])
    G = ours.dss(F, np.vstack([B, 0]), [0, 0, 0, 0.5], 0, np.diag([1, 1, 1, 0]))
    for start in ([1, 0, 2, 7], [1, 0, 2]):
        got, wanted = (ours.initial(*given) for given in ((G, T, start), (EXPLICIT, T, start[:3])))
        assert_allclose(got, wanted, atol=1e-12)
    with pytest.raises(ValueError, match=r"refers to states.*Pass ss\(sys\)"):
        ours.modred(G, [3])
    with pytest.raises(ValueError, match="improper"):
        ours.step(1 / G)
    assert_allclose(ours.bode(1 / G, T[1:], plot=False)[0], 1 / abs(EXPLICIT(1j * T[1:])))


def test_python_control_is_left_alone_and_so_are_our_own_commands():
    assert control.matlab.balred is ct.balred is not ours.balred
    assert len(set(ours.__all__)) == len(ours.__all__)
