"""What a user gets back: a design, and what its question says of it."""

from sparsebeam.solution.answers import Fairness as Fairness
from sparsebeam.solution.answers import Status as Status
from sparsebeam.solution.design import links_of as links_of
from sparsebeam.solution.design import mean_per_user as mean_per_user
from sparsebeam.solution.display import key_figures as key_figures
from sparsebeam.solution.solution import Solution as Solution
from sparsebeam.solution.solution import changed as changed
from sparsebeam.units import rates_of as rates_of
