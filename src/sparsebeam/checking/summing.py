"""What each beam brings to every user, in one pass over the draws that skips its unused links."""

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated
from sparsebeam._jit.workspace import Memory, Workspace, array, borrowed, opener, size
from sparsebeam.problem import Problem
from sparsebeam.problem.moments import Moments

Means = tuple[Reals, Reals, Reals, Reals, Complexes]


class Hearing(Workspace):
    users = size()

    # Of one draw.
    channel = array(complex, "dims", "users")
    gain = array(float, "dims", "users")

    # Of one beam.
    antenna = array(int, "dims")  # those that it uses
    weight = array(complex, "dims")
    link_power = array(float, "bss")
    received = array(complex, "users")  # h w
    terms = array(float, "users")  # the sum of the squares of that product's terms

    # Of one draw's beams together.
    leak = array(float, "users")
    doubt = array(float, "users")

    # Over the draws.
    mean = array(complex, "users")  # of each user's own h w, so far
    spread = array(float, "users")  # the sum of its squares about that mean


open_hearing = opener(Hearing)


def new_hearing(users: int, bss: int, antennas: int) -> Hearing:
    return Hearing(users=users, bss=bss, dims=bss * antennas)


def mean_powers(
    problem: Problem, channels: Complexes | Moments, beams: Complexes, averaged: bool
) -> Means:
    """|mean h_k w_k|^2 and four means, of each draw or with one entry for them all.

    As `[user, beam]`: what else is heard, and the squares of its terms. As `[beam, bs]`: |w|^2 and,
    for an error with a covariance, w w^H.
    """
    draws, users, bss, antennas = beams.shape
    count, rows = 1 if averaged else draws, antennas * (problem.csi_error_cov is not None)
    signal, power = np.zeros((count, users)), np.zeros((count, users, bss))
    leak, terms = np.zeros((2, count, users, users))
    outer = np.zeros((count, users, bss, rows, rows), dtype=np.complex128)
    fixed = np.ascontiguousarray(beams).view()
    fixed.setflags(write=False)  # or frozen beams would have a kernel of their own
    means = signal, leak, terms, power, outer
    if isinstance(channels, Moments):
        _add_moments(*channels._pairs, channels._pair_mean, channels._variance_rows(), fixed, means)
    else:
        memory = borrowed(new_hearing, beams.shape[1:]).memory
        _add_draws(memory, channels, problem.conjugate, fixed, means)
    return signal, leak.mT, terms.mT, power, outer


@subroutine
def take_channels(work: Hearing, channels: Complexes, conjugate: bool) -> None:
    """h and |h|^2 of one draw, with the users side by side."""
    users, bss, antennas = channels.shape
    for k in range(users):
        for n in range(bss):
            for a in range(antennas):
                h = channels[k, n, a]
                work.channel[n * antennas + a, k] = conj(h) if conjugate else h
    for i in range(bss * antennas):
        for k in range(0, users, WIDTH):
            work.gain[i, block(k)] = abs2(work.channel[i, block(k)])


@subroutine
def hear_beam(work: Hearing, beams: Complexes, m: int) -> tuple[float, int]:
    """All that `Hearing` says of one beam. Returns its power and its number of links."""
    (users, bss, antennas), count, power, links = beams.shape, 0, 0.0, 0
    for n in range(bss):
        first, link_power = count, 0.0
        for a in range(antennas):
            weight = beams[m, n, a]
            if weight != 0:
                work.antenna[count], work.weight[count] = n * antennas + a, weight
                count, link_power = count + 1, link_power + abs2(weight)
        work.link_power[n], power, links = link_power, power + link_power, links + (count > first)
    for k in range(0, users, WIDTH):
        received, terms = repeated(0j), repeated(0.0)
        for place in range(count):
            i, weight = work.antenna[place], work.weight[place]
            received += work.channel[i, block(k)] * weight
            terms += work.gain[i, block(k)] * abs2(weight)
        work.received[block(k)], work.terms[block(k)] = received, terms
    return power, links


@kernel
def _add_draws(
    memory: Memory, channels: Complexes, conjugate: bool, beams: Complexes, means: Means
) -> None:
    """Welford's update keeps the variance of a signal that hardly differs between draws."""
    work, (signal, leak, terms, power, outer) = open_hearing(memory), means
    (draws, users, bss, _), rows = beams.shape, outer.shape[4]
    share = len(signal) / draws
    for d in range(draws):
        entry, before = divmod(d, draws // len(signal))
        take_channels(work, channels[d], conjugate)
        for m in range(users):
            hear_beam(work, beams[d], m)
            for k in range(users):
                leak[entry, m, k] += share * abs2(work.received[k])
                terms[entry, m, k] += share * work.terms[k]
            mean = work.mean[m] if before else 0j
            spread, from_mean = work.spread[m] if before else 0.0, work.received[m] - mean
            work.mean[m] = mean + from_mean * (1.0 / (before + 1))
            work.spread[m] = spread + abs2(from_mean) * before / (before + 1)
            signal[entry, m], leak[entry, m, m] = abs2(work.mean[m]), share * work.spread[m]
            for n in range(bss):
                power[entry, m, n] += share * work.link_power[n]
                for a in range(rows if work.link_power[n] else 0):
                    for b in range(rows):
                        product = beams[d, m, n, a] * conj(beams[d, m, n, b])
                        outer[entry, m, n, a, b] += share * product


@kernel
def _add_moments(
    users: Indices,
    streams: Indices,
    mean: Complexes,
    variance: Reals,
    beams: Complexes,
    means: Means,
) -> None:
    """Of stream m, user k hears |sum_n mean[k,m,n] a_mn|^2 + sum_n variance[k,m,n] |a_mn|^2."""
    (signal, leak, terms, power, _), bss = means, beams.shape[2]
    for pair in range(len(users)):
        k, m, received, squares = users[pair], streams[pair], 0j, 0.0
        for n in range(bss):
            if beams[0, m, n, 0] != 0:
                term = mean[pair, n] * beams[0, m, n, 0]
                received, squares = received + term, squares + abs2(term)
        if k == m:
            signal[0, k] = abs2(received)
        else:
            leak[0, m, k], terms[0, m, k] = abs2(received), squares
    for m in range(beams.shape[1]):
        for n in range(bss):
            power[0, m, n] = sent = abs2(beams[0, m, n, 0])
            for k in range(beams.shape[1] if sent != 0 else 0):
                leak[0, m, k] += variance[m * bss + n, k] * sent
