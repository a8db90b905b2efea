"""What one user's terms of Theorems 5 and 7 share under local precoding: its SINR on a cluster S,

    s = sum_{n in S} c_n / (v_n + E_n),        E = leak r,

where r_m = q_m / q_k for the others, r_k = 1 / q_k, and column k of `leak` is the noise.
"""

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, repeated
from sparsebeam._jit.workspace import Workspace, array, scalar, size


class LocalTerm(Workspace):
    users = size()
    bss = size()  # whole blocks; those that fill up have noise and no signal
    work = scalar(float)

    user = scalar(int)  # k
    signal = array(float, "bss")  # c
    own_leak = array(float, "bss")  # v
    leak = array(float, "bss", "users")
    leak_by_user = array(float, "users", "bss")
    log_price = array(float, "users")  # lambda
    power_price = scalar(float)
    link_price = array(float, "bss")  # p

    r = array(float, "users")
    disturbance = array(float, "bss")  # E
    gain = array(float, "bss")  # c / (v + E)
    beta = array(float, "bss")  # what a unit of E_n costs
    harm = array(float, "users")  # beta leak

    def load(self, k: int, signal: Reals, leak: Reals, noise: Reals) -> None:
        """Take user k in hand. This `leak` is `[bs, user]`, with v in column k."""
        self.user, bss = k, len(signal)
        self.signal[:bss], self.own_leak[:bss] = signal, leak[:, k]
        self.leak[:bss], self.leak[bss:] = leak, 1.0
        self.leak[:bss, k] = noise
        self.leak_by_user[:] = self.leak.T


@subroutine
def disturb(term: LocalTerm) -> None:
    """E and the gains, from r."""
    for j in range(0, term.bss, WIDTH):
        heard = repeated(0.0)
        for m in range(term.users):
            heard += term.r[m] * term.leak_by_user[m, block(j)]
        term.disturbance[block(j)] = heard
        term.gain[block(j)] = term.signal[block(j)] / (term.own_leak[block(j)] + heard)
    term.work += 2.0 * term.bss * term.users


@subroutine
def sum_harm(term: LocalTerm) -> None:
    """`harm`, from `beta`."""
    for j in range(0, term.users, WIDTH):
        term.harm[block(j)] = repeated(0.0)
    for n in range(term.bss):
        if term.beta[n] > 0:
            for j in range(0, term.users, WIDTH):
                term.harm[block(j)] += term.beta[n] * term.leak[n, block(j)]
    term.work += term.bss * (term.users + 50.0)
